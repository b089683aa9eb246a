"""Workbooks give the rows that were meant, or a message that names the sheet and the cell."""

import datetime
import math
import re
import shutil
import subprocess
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from inventories import COLUMNS, HEADER, ROWS, put, read, read_table, refusal, whole_rows
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.options import ReadOptions
from workbooks import LINKS, READ, SHEET, edited, workbook

NOTES = [["Column", "Meaning"], *([name, "as in the manual"] for name in COLUMNS)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def test_names_and_costs_are_as_written(path):
    rows = [["inf" if cell == math.inf else cell for cell in row] for row in ROWS]
    assert read(workbook(path, Links=[COLUMNS, *rows])) == ROWS


def test_every_digit_of_a_number_is_kept(path):
    for cost in 1 / 3, 1e-7, 1.234, 1e22, 123456789012345.6:
        workbook(path, {"E2": cost, "F2": 0})
        assert read(path)[0][4] == openpyxl.load_workbook(path).active["E2"].value


def test_the_table_is_found_among_titles_notes_and_totals(path):
    header = [" Agent", "Edge ID", "SOURCE", "target", "Default cost", "upgradedCost"]
    rows = [["Links of 2026"], [], header, LINKS[1], [], header, LINKS[2]]
    rows += [["Total", None, None, None, 9, 2.5], ["Source: the asset register"]]
    shifted = [[None, *row] for row in rows]
    workbook(path, None, ["B1:G1", "B8:E8", "B9:G9"], Notes=NOTES, Empty=[], Links=shifted)
    assert read(path) == READ
    assert read_table(path)["_row"].to_pylist() == [4, 7]


def test_the_content_decides_the_format_and_a_lock_file_is_passed_over(tmp_path):
    workbook(tmp_path / "export")
    put(tmp_path / "~$export.xlsx", b"\x05admin" + bytes(160))
    assert read(tmp_path) == READ


def test_only_a_real_workbook_loses_its_ending_as_a_site(tmp_path):
    workbook(tmp_path / "st.louis.xlsx")
    put(tmp_path / "text.xlsx", HEADER + "a,1,x,y,2,1\n")
    assert {row[0] for row in read(tmp_path, agent_from_filename=True)} == {"st.louis", "text.xlsx"}


def test_a_decimal_comma_in_text_does_not_change_true_numbers(path):
    workbook(path, {"E2": 1.234, "F2": "0,5", "E3": "1.200"})
    assert [row[4:] for row in read(path)] == [(1.234, 0.5), (1200.0, None)]
    workbook(path, {"E2": 7.5, "E3": "1,200"})
    assert "sheet 'Links', row 3: default_cost '1,200' may be 1200 or about 1" in refusal(path)


def test_several_sheets_need_a_choice(path):
    workbook(path, North=LINKS[:2], Notes=NOTES, South=[COLUMNS, LINKS[2]])
    assert "the sheets 'North', 'South' could each be meant; add --sheet NAME" in refusal(path)
    assert read(path, sheet="south") == READ[1:]
    assert "it has no sheet 'East', only 'North', 'Notes', 'South'" in refusal(path, sheet="East")
    assert "sheet 'Notes': no column" in refusal(path, sheet="Notes")


def test_a_sheet_of_sums_gives_way_and_is_noted(mmup, path, tmp_path):
    workbook(path, Sums=[["agent", "default_cost"], ["oslo", 9]], Links=LINKS)
    result = mmup("plan", path, "--budget", 1, "--output", tmp_path / "out")
    assert result.returncode == 0
    assert "sheet 'Sums', which names no link" in result.stderr


def test_other_names_are_suggested_and_then_found(path):
    workbook(path, Notes=[["Read me"]], Pipes=[["site", "id", "a", "b", "now", "new"], *LINKS[1:]])
    assert "sheet 'Pipes': no column agent, " in refusal(path)
    names = dict(zip(COLUMNS, ["site", "id", "a", "b", "now", "new"], strict=True))
    assert read(path, columns=names) == READ


FAULTS = {
    "cell E2, agent 'oslo', column default_cost: expected a number; found 'fast'": {"E2": "fast"},
    "cell F2, agent 'oslo', column upgraded_cost: expected a number": {"F2": "#DIV/0!"},
    "cell F3, agent 'oslo', column upgraded_cost: expected a number": {"F3": True},
    "cell E3, agent 'oslo', column default_cost: expected a number; found '2026-05-01": {
        "E3": datetime.date(2026, 5, 1)
    },
    "cell B3, agent 'oslo', column edge_id": {"B3": 1417},
    "cell C2, agent 'oslo', column source: expected a name; found nothing": {"C2": None},
    "cell B2: expected a value for edge_id; found the error #N/A": {"B2": "#N/A"},
    "cell F3: the formula '=E3/2' has no saved value": {"F3": "=E3/2"},
    "cell C3: expected text or a whole number for source, not a date": {
        "C3": datetime.datetime(2026, 1, 2)
    },
    "cell D2: expected text or a whole number for target, not a fraction": {"D2": 1.1},
    "cell B2: expected text or a whole number for edge_id, not a number of over 15": {"B2": 2e15},
}


@pytest.mark.parametrize("fact", FAULTS)
def test_a_fault_names_its_cell(path, fact):
    assert f"{path}, sheet 'Links', {fact}" in refusal(workbook(path, FAULTS[fact]))


def test_an_error_may_be_declared_to_be_an_empty_cell(path):
    assert read(workbook(path, {"F3": "#N/A"}), empty=["#N/A"]) == READ


def test_an_error_that_calamine_does_not_know_harms_only_its_cell(path):
    edited(workbook(path, {"G2": "#N/A"}), SHEET, lambda xml: xml.replace("#N/A", "#SPILL!"))
    assert read(path) == READ


def test_links_above_the_header_are_refused(path):
    workbook(path, Links=[LINKS[1], COLUMNS, LINKS[2]])
    assert "sheet 'Links', row 1: it looks like data" in refusal(path)


def test_a_merged_name_is_on_every_row_but_a_merged_cost_is_unclear(path):
    assert read(workbook(path, None, ["A2:A3"])) == READ
    for cells in "F2:F3", "E2:F2":
        message = refusal(workbook(path, None, [cells]))
        assert f"cell {cells[:2]}: the cells {cells} are merged" in message


def with_formulas(path, *values):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Links")
        for number, row in enumerate(LINKS):
            sheet.write_row(number, 0, row)
        for number, value in enumerate(values, 2):
            sheet.write_formula(f"F{number}", f"=E{number}/2", None, value)
    return path


def test_a_formula_has_its_saved_value_unless_all_are_placeholders(path):
    assert [row[5] for row in read(with_formulas(path, 2.5, 0))] == [2.5, 0]
    assert "cell F2: the formula '=E2/2' has no saved value" in refusal(with_formulas(path, 0, 0))


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_formulas_as_libreoffice_saves_them(tmp_path):
    formulas = {"A3": "=A2", "B3": "=B2+1", "F2": "=E2/2", "F3": '=IF(E3>4,1,"")', "G2": "=1/0"}
    drafts = [
        workbook(tmp_path / "drafts/good.xlsx", formulas),
        workbook(tmp_path / "drafts/bad.xlsx", {"F3": "=NA()"}),
    ]
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path]
    subprocess.run([*command, *drafts], check=True, capture_output=True, timeout=120)
    assert read(tmp_path / "good.xlsx") == READ
    assert re.search("cell F3, .* found '#N/A'", refusal(tmp_path / "bad.xlsx"))


def with_prefixes(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=").replace('"', "'")


@pytest.mark.parametrize("dialect", [with_prefixes, lambda xml: re.sub(r' r="\w+"', "", xml)])
def test_the_xml_of_other_writers(path, dialect):
    assert read(edited(workbook(path), SHEET, dialect)) == READ
    message = refusal(edited(workbook(path, {"F2": "#REF!", "F3": "=E3"}), SHEET, dialect))
    assert re.search("cell F2, .* found '#REF!'\n.* cell F3: the formula", message)


def test_a_far_cell_is_refused_only_if_it_has_a_value_and_is_on_the_sheet_that_is_read(path):
    far = {"XFD1048576": "x"}
    message = refusal(workbook(path, far))
    assert "sheet 'Links': its cells reach to column XFD and row 1,048,576, " in message
    assert "limit of 20,000,000 cells" in message
    assert read(workbook(path, far, Links=LINKS, Notes=NOTES)) == READ
    styled = '<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
    assert read(edited(workbook(path), SHEET, lambda x: x.replace("</sheetData>", styled))) == READ
    unplaced = styled.replace("/>", "/><c><v>1</v></c>").replace("XFD", "XFC")
    edited(workbook(path), SHEET, lambda xml: xml.replace("</sheetData>", unplaced))
    assert "limit of 20,000,000 cells" in refusal(path)


def test_a_workbook_that_unpacks_to_too_much_is_refused(path, monkeypatch):
    edited(workbook(path), SHEET, lambda xml: xml + " " * limits.SMALL_WORKBOOK_BYTES)
    assert "over a workbook's limit of 100 times its packed size" in refusal(path)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1_000_000)
    assert "over a workbook's limit of 1,000,000 bytes" in refusal(path)


def test_one_long_text_in_many_cells_counts_each_time(path, monkeypatch):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, COLUMNS)
        sheet.write_column(1, 6, ["x" * 30_000] * 40)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1_000_000)
    assert "its text is over the limit of 1,000,000 bytes" in refusal(path)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2_000_000)
    assert read(path) == []


def test_what_is_no_sound_workbook_is_refused(path):
    whole = workbook(path).read_bytes()
    assert "damaged or cut-off Excel workbook" in refusal(put(path, whole[:-100]))
    edited(workbook(path), SHEET, lambda xml: xml[: xml.index('<row r="3"')])
    assert "damaged or cut-off Excel workbook" in refusal(path)
    assert "(.xls), or one with a password" in refusal(put(path, b"\xd0\xcf\x11\xe0" + bytes(600)))
    for part, what in ("content.xml", "OpenDocument"), ("links.csv", "it is a zip archive"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(part, HEADER)
        assert what in refusal(path)
    assert "it is empty" in refusal(workbook(path, Empty=[]))


def test_an_unknown_header_is_listed_though_the_rows_below_are_wider(path):
    rows = [["A title"], ["site", "from", "to", "now"], ["oslo", 1, 2, 5, "a remark"]]
    assert "it has site, from, to, now" in refusal(workbook(path, Links=rows))


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_dates_before_1900_are_not_taken_for_times(path, epoch):
    more = {
        "laid": [datetime.date(1887, 6, 21), datetime.date(1970, 5, 1)],
        "opened": [datetime.datetime(1890, 1, 2, 3, 4), None],
        "shift": [datetime.time(6, 30), datetime.time(0)],
    }
    book = openpyxl.Workbook()
    book.epoch = epoch
    for own, rest in zip(LINKS, [more, *zip(*more.values(), strict=True)], strict=True):
        book.active.append([*own, *rest])
    book.save(path)
    assert whole_rows(path)[0].select(list(more)).to_pydict() == more


def test_whole_rows_have_the_types_of_their_cells(path):
    laid = [datetime.date(1970, 5, 1), datetime.datetime(1999, 1, 2, 3, 4)]
    more = [["laid", "code", "buried"], [laid[0], "007", True], [laid[1], 12, None]]
    rows = [["A title"], *(own + rest for own, rest in zip(LINKS, more, strict=True))]
    table, numbers = whole_rows(workbook(path, Links=rows))
    assert numbers == [3, 4]
    assert table.field("edge_id").type == pa.int64()
    assert table.drop_columns(COLUMNS[:5]).to_pydict() == {
        "upgraded_cost": [2.5, None],
        "laid": [datetime.datetime(1970, 5, 1), laid[1]],
        "code": ["007", "12"],
        "buried": [True, None],
    }


AGENTS = [["agent", "weight", "max_upgrades"], ["oslo", 2.5, 1]]


def test_the_agents_are_not_taken_from_the_links_though_those_have_a_weight(path):
    workbook(path, {"G1": "weight", "G2": 7}, Sites=AGENTS, Links=LINKS)
    for sheet in None, "Links", "Absent":
        (row,) = load_agents(path, ReadOptions(sheet=sheet)).to_pylist()
        assert (row["agent"], row["weight"], row["max_upgrades"]) == ("oslo", 2.5, 1)


def test_one_workbook_is_planned_and_proved_and_its_orders_lock_the_next_phase(
    mmup, path, tmp_path
):
    links = [*LINKS, ["oslo", 1419, 3, 4, 9, 1]]
    locks = [["agent", "edge_id", "lock"], ["oslo", 1417, "in"]]
    workbook(path, Locks=locks, Links=links, Sites=AGENTS)
    out, orders = tmp_path / "out", tmp_path / "orders.xlsx"

    def planned(inputs, locks):
        options = "--agents", path, "--locks", locks, "--budget", 2, "--output", out
        for command in (
            ("plan", inputs, *options),
            ("verify", out),
            ("verify", out, "--input", path),
        ):
            assert (result := mmup(*command)).returncode == 0, result.stderr
        return pq.read_table(out / "latest/plan")["edge_id"].to_pylist()

    assert planned(path, path) == ["1417"]
    assert mmup("export", out, "--output", orders).returncode == 0
    book = openpyxl.load_workbook(orders)
    sheet = book.worksheets[-1]
    for row, text in enumerate(["lock", "done"], 1):
        sheet.cell(row, 40, text)
    book.save(orders)
    assert planned(tmp_path, orders) == ["1419"]


def test_a_workbook_of_agents_in_the_folder_is_input_only_if_it_has_links(tmp_path, path):
    put(tmp_path / "more.csv", HEADER + "rome,1,x,y,2,1\n")
    more = [("rome", "1", "x", "y", 2.0, 1.0)]
    assert read(tmp_path, agents=workbook(path, Sites=AGENTS)) == more
    assert read(tmp_path, agents=workbook(path, Sites=AGENTS, Links=LINKS)) == READ + more
