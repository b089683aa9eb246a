"""What a workbook holds is read, passed over with a note, or refused, and never just dropped."""

import csv
import io
import json
import re
import zipfile

import openpyxl
import pyarrow as pa
import pyogrio.raw
import pytest
import xlsxwriter
from openpyxl.styles import Font
from openpyxl.worksheet.formula import ArrayFormula

from inventories import COLUMNS, read, read_tables, refusal, whole_rows
from mmup_pipeline.reading.agents_file import load_agents, notes_on
from mmup_pipeline.reading.bad_rows import rejected_rows, worded
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, WARNED
from mmup_pipeline.reading.options import ReadOptions
from workbooks import LINKS, READ, SHEET, edited, workbook

SOUTH = [COLUMNS, ["rome", 1, "a", "b", 20, 11]]
READ_SOUTH = [("rome", "1", "a", "b", 20.0, 11.0)]
BOOK = "xl/workbook.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def said(path, kinds=(PASSED_OVER, NOTED), **options):
    """The notes on a file, or its warnings, as one text."""
    rows = pa.concat_tables(map(rejected_rows, read_tables(path, **options)))
    return "\n".join(worded(rows, *kinds))


def restyled(path, cells, **looks):
    book = openpyxl.load_workbook(path)
    for cell in cells.split():
        for name, value in looks.items():
            setattr(book.active[cell], name, value)
    book.save(path)
    return path


def hidden(path, name, state="hidden"):
    book = openpyxl.load_workbook(path)
    book[name].sheet_state = state
    book.save(path)
    return path


def with_formulas(path, values, saved_by="program"):
    """Links whose upgraded costs are formulas, and a total that was calculated."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Links")
        sheet.write_row(0, 0, COLUMNS)
        for row, value in enumerate(values, 1):
            sheet.write_row(row, 0, ["oslo", row, row, row + 1, 8])
            sheet.write_formula(row, 5, f"=E{row + 1}/2", None, value)
        sheet.write(len(values) + 1, 0, "Total")
        sheet.write_formula(len(values) + 1, 4, "=SUM(E2:E9)", None, 8 * len(values))
    if saved_by != "program":
        name = {"excel": '"xl"', "other": '"Calc"'}[saved_by]
        edited(path, BOOK, lambda xml: xml.replace('fullCalcOnLoad="1"', "").replace('"xl"', name))
    return path


@pytest.mark.parametrize("zero", ["0", "0.0", "-0", "0E0"])
def test_zeros_that_a_program_saved_are_refused_though_another_formula_has_a_value(path, zero):
    with_formulas(path, [7, 7])
    message = refusal(edited(path, SHEET, lambda xml: xml.replace("<v>7<", f"<v>{zero}<")))
    assert re.search("cell F3: the formula '=E3/2' has no saved .* Recalculate Hard", message)


@pytest.mark.parametrize(
    ("saved_by", "values", "kind"),
    [
        ("program", [0, 0, 4], WARNED),
        ("program", [0, 0, 0, 4, 4], NOTED),
        ("program", [4, 4], None),
        ("other", [0, 0], WARNED),
        ("other", [0, 0, 4], NOTED),
        ("other", [0, 4], None),
        ("excel", [0, 0], NOTED),
        ("excel", [0, 0, 4], None),
    ],
)
def test_zeros_that_may_be_true_are_read_with_a_warning_or_a_note(path, saved_by, values, kind):
    assert [row[5] for row in read(with_formulas(path, values, saved_by))] == values
    for own in NOTED, WARNED:
        assert bool(re.search("saved as 0.* cell F2", said(path, [own]))) == (own == kind)


def test_every_cell_of_an_array_formula_counts(path):
    rows = [[*row[:5], own, row[5]] for row, own in zip(LINKS, ["saving", 0, 0], strict=True)]
    workbook(path, {"F2": ArrayFormula("F2:G3", "=E2:E3*{0.1,0.9}"), "G2": None}, Links=rows)
    assert "cell G3: the formula '=E2:E3*{0.1,0.9}' has no saved value" in refusal(path)
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        sheet.write_array_formula("F2:G3", "{=E2:E3*{0.1,0.9}}")
    assert "cell G3: the formula" in refusal(path)


@pytest.mark.parametrize("value", [0, 3])
def test_a_tables_totals_are_passed_over_even_if_they_add_up_ids(path, value):
    total = {"total_function": "sum", "total_value": value}
    columns = [{"header": name} | (total if name != "agent" else {}) for name in COLUMNS]
    with xlsxwriter.Workbook(path) as book:
        table = {"data": LINKS[1:], "columns": columns, "total_row": True}
        book.add_worksheet().add_table("A1:F4", table)
    assert read(path) == READ
    assert f"a totals row ({path}, row 4)" in said(path)


def test_a_total_with_no_value_is_passed_over_but_a_links_sum_is_not(path):
    assert read(workbook(path, {"A4": "Total", "E4": "=SUM(E2:E3)"})) == READ
    assert "cell E3: the formula" in refusal(workbook(path, {"E3": "=SUM(G3:H3)"}))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_it_is_named(path, state):
    hidden(workbook(path, Old=SOUTH, Links=LINKS), "Old", state)
    assert read(path) == READ
    assert re.search("may hold links is not read.*: sheet 'Old'", said(path))
    assert read(path, sheet="Old") == READ_SOUTH
    with_units = [[*COLUMNS[:4], "Default cost (ms)", "Upgraded cost (ms)"], *LINKS[1:]]
    message = refusal(hidden(workbook(path, Old=SOUTH, Links=with_units), "Old", state))
    assert re.search("'Old' is hidden.* 'Links' has no column default_cost.* --column", message)
    assert read(path, is_old_run=True) == READ_SOUTH


def test_agents_on_a_hidden_sheet_give_way_or_are_noted(path):
    old, new = ([["agent", "weight"], ["oslo", weight]] for weight in (2, 3))
    agents = load_agents(hidden(workbook(path, Old=old, New=new), "Old"))
    assert agents["weight"].to_pylist() == [3]
    agents = load_agents(hidden(workbook(path, Old=old, Links=LINKS), "Old"))
    assert agents["weight"].to_pylist() == [2]
    assert "a hidden sheet is read" in next(notes_on(agents))


def test_a_sheet_that_continues_the_table_is_refused_unless_the_choice_is_made(path):
    workbook(path, Links=LINKS, More=[["continued"], [], SOUTH[1]])
    assert "the sheet 'More' seems to continue 'Links', but has no header" in refusal(path)
    assert read(path, sheet="Links") == READ
    assert "sheet 'More', which has no header of links" in said(path, sheet="Links")


def test_every_other_sheet_is_noted_unless_it_is_empty_or_of_agents_or_locks(path):
    side = {"Sites": [["agent", "weight"]], "Locks": [["agent", "edge_id", "lock"]], "Empty": []}
    assert said(workbook(path, Links=LINKS, **side)) == ""
    pipes = [["site", "id", "from", "to", "now", "new"], SOUTH[1]]
    workbook(path, {"A200": "rome"}, Links=LINKS, Pipes=pipes, Late=[])
    assert read(path) == READ
    assert "sheet 'Pipes', which has no header" in said(path)
    assert "sheet 'Late', whose first 100 rows are empty" in said(path)


def test_all_sheets_that_are_named_are_read_once(path):
    workbook(path, North=LINKS, South=[row[::-1] for row in SOUTH], West=SOUTH)
    assert read(path, sheet=["North", "south", "north"]) == READ + READ_SOUTH
    assert re.search(r"read: sheet 'West' \([^,]*$", said(path, sheet=["North", "South"]))
    assert "it has no sheet 'East'" in refusal(path, sheet=["North", "East"])
    recorded = [ReadOptions(sheet=own).record([])["sheet"] for own in ("a", ["a"], ("a", "b"), [])]
    assert recorded == ["a", "a", ["a", "b"], None]


def two_sheets(path, tables):
    return workbook(path.with_suffix(".xlsx"), **tables)


def two_layers(path, tables):
    for name, (header, *rows) in tables.items():
        table = pa.table(dict(zip(header, zip(*rows, strict=True), strict=True)))
        pyogrio.raw.write_arrow(table, path.with_suffix(".gpkg"), layer=name, driver="GPKG")
    return path.with_suffix(".gpkg")


@pytest.mark.parametrize("write", [two_sheets, two_layers])
def test_a_run_of_two_sheets_is_verified_explained_and_exported(mmup, tmp_path, write):
    north = [[*COLUMNS, "street"], [*LINKS[1], "Storgata"], [*LINKS[2], "Torggata"]]
    south = [["crew", *COLUMNS], ["blue", *SOUTH[1]]]
    path, out = write(tmp_path / "links", {"North": north, "South": south}), tmp_path / "out"
    for command in (
        ("plan", path, "--sheet", "North", "--sheet", "South", "--budget", 2, "--output", out),
        ("verify", out),
        ("explain", out, "--agent", "rome", "--edge-id", 1),
        ("export", out, "--output", tmp_path / "orders.csv"),
    ):
        assert (result := mmup(*command)).returncode == 0, result.stderr
    orders = csv.DictReader((tmp_path / "orders.csv").read_text("utf-8-sig").splitlines())
    found = [(row["agent"], row["crew"], row["street"]) for row in orders]
    assert found == [("rome", "blue", ""), ("oslo", "", "Storgata")]
    assert json.loads((out / "latest/summary.json").read_text())["notes"] == []


def test_stacked_tables_may_have_headings(path):
    again = [name.upper() for name in COLUMNS]
    rows = [["North"], *LINKS, [], ["South"], [None, "as of 2026"], [], again, SOUTH[1]]
    assert read(workbook(path, None, ["A6:F6"], Links=rows)) == READ + READ_SOUTH
    assert said(path) == f"passed over a heading ({path}, row 6), a heading ({path}, row 7)"
    assert "cell E4, agent 'rome'" in refusal(workbook(path, Links=[*LINKS, ["rome"], SOUTH[1]]))


@pytest.mark.parametrize(
    "second",
    [
        [[None] * 7 + row for row in SOUTH],
        [[None, *row] for row in SOUTH],
        [[*row[:4], row[5], row[4]] for row in SOUTH],
    ],
)
def test_a_second_table_in_other_columns_is_refused(path, second):
    workbook(path, Links=[*LINKS, [], *second])
    assert "sheet 'Links', row 5: a second table of links begins here" in refusal(path)


def test_cells_outside_the_table_are_noted_if_they_could_be_a_link(path):
    assert said(workbook(path, {"H2": "checked", "H7": "rate", "I7": 0.05})) == ""
    workbook(path, Links=[*LINKS[:2], [*LINKS[2], None, *SOUTH[1]], [None] * 7 + SOUTH[1]])
    assert read(path) == READ
    assert re.search("cells outside the table .* sheet 'Links', row 3 and 1 more", said(path))


@pytest.mark.parametrize(
    "header",
    [
        [[None] * 4 + COLUMNS[4:], COLUMNS[:4]],
        [[*COLUMNS[:4], "Latency"], [None] * 4 + COLUMNS[4:]],
        [[*COLUMNS[:4], "Default", "Upgraded"], [None] * 4 + ["cost", "cost"]],
    ],
)
def test_a_header_may_take_two_rows(path, header):
    assert read(workbook(path, Links=[["A title"], *header, *LINKS[1:]])) == READ
    assert whole_rows(path)[1] == [4, 5]


def test_rows_that_look_left_out_are_read_with_a_note(path):
    assert said(restyled(workbook(path), "A3", font=Font(strike=False, bold=True))) == ""
    assert read(restyled(path, "A1 C3 D3 A9", font=Font(strike=True))) == READ
    assert re.search(r"struck through .*: sheet 'Links', row 3 \(", said(path))
    edited(workbook(path), SHEET, lambda xml: xml.replace('<row r="2"', '<row hidden="1" r="2"'))
    assert re.search(r"hidden rows .*: sheet 'Links', row 2 \(", said(path))


def test_a_padded_number_is_noted_and_is_refused_beside_the_same_text(path):
    assert read(restyled(workbook(path), "C2 C3 D2", number_format="000")) == READ
    assert "shown with leading zeros" in said(path)
    restyled(workbook(path, {"D3": "001"}), "C2 C3 D2", number_format="000")
    assert "cell C2: the number 1 is only shown as 001" in refusal(path)
    restyled(workbook(path, {"A3": "rome", "D3": "001"}), "C2", number_format="000")
    assert len(read(path)) == 2


@pytest.mark.parametrize("other", ["[$¥-411]#,##0", '"$"#,##0', '0 "SEK"', "[$CHF] 0", r"\£0"])
def test_a_column_is_in_one_currency(path, other):
    restyled(workbook(path), "E2", number_format="[$€-2] #,##0")
    assert read(restyled(path, "E3", number_format="0.00 [$EUR]")) == READ
    assert read(restyled(path, "F2", number_format=other)) == READ
    message = refusal(restyled(path, "E3", number_format=other))
    assert re.search("cell E3: its format shows default_cost in the currency .* shows €", message)


def test_shared_texts_are_found_under_any_name(path):
    with_formulas(path, [4, 4])
    expected = read(path)
    edited(path, "xl/_rels/workbook.xml.rels", lambda xml: xml.replace("sharedStrings.", "texts."))
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name.replace("sharedStrings", "texts"), old.read(name))
    assert read(path) == expected
