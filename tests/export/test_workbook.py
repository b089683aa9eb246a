"""The workbook is one to open and send."""

import shutil
import subprocess

import openpyxl
import pytest

from mmup_pipeline.export import workbook


def summary_of(desk):
    """The rows of the sheet Summary, by their first cells."""
    rows = openpyxl.load_workbook(desk.export("xlsx"))["Summary"].values
    return {label: [cell for cell in cells if cell is not None] for label, *cells in rows}


def test_the_summary_of_a_count(desk):
    desk.plan(desk.chain(agent=["north", "north", "south"]), "--budget", 2, "--verify")
    summary = summary_of(desk)
    assert "2 upgrades at 2 of 2 sites, listed in order on the sheet Upgrades" in summary
    assert summary["Total cost"] == [33, 20, pytest.approx(20 / 33 - 1)]
    assert summary["Cost of the worst site"][:2] == [21, 15]
    assert summary["Upgrades"] == [2, 2, 0]
    assert summary["Checking"] == ["Proved by --verify, without the solver."]
    assert "Warning" not in summary


def test_under_max_the_costliest_site_is_not_called_the_worst(desk):
    (weights := desk.folder / "weights.csv").write_text("agent,weight\nsouth,10\n")
    links = desk.chain(agent=["north", "north", "south"])
    desk.plan(links, "--budget", 1, "--objective", "max", "--agents", weights)
    summary = summary_of(desk)
    assert summary["Costliest site"] == ["north", "north"]
    assert summary["Cost of the costliest site"][:2] == [21, 21]
    assert "Worst site" not in summary


def test_the_summary_of_money_and_of_inputs_that_have_gone(desk):
    desk.plan(desk.chain(price=[0.1, 0.2]), "--spend", 1)
    (desk.folder / "links.parquet").unlink()
    summary = summary_of(desk)
    assert summary["Money"] == [1, 0.3, 0.7]
    assert "without --verify" in summary["Checking"][0]
    assert summary["Warning"][0].startswith("Only the plan's own columns are exported")


def test_the_header_is_frozen_and_the_columns_fit_their_cells(desk):
    costs = {"default_cost": [1234567.5, 2e9], "upgraded_cost": [0.004, 0.5]}
    desk.plan(
        desk.chain(year=[1987, 2001], street=["A street with a long name", "x" * 500], **costs)
    )
    book = openpyxl.load_workbook(desk.export("xlsx"))
    assert book.sheetnames == ["Summary", "Upgrades"]
    sheet = book["Upgrades"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("C2", sheet.dimensions)
    cells = {head.value: cell for head, cell in zip(sheet[1], sheet[2], strict=True)}
    assert cells["default_cost"].number_format == "#,##0.00"
    assert cells["upgraded_cost"].number_format == "#,##0.000"
    assert cells["year"].number_format == "0"
    spans = sheet.column_dimensions.values()
    widths = {place: span.width for span in spans for place in range(span.min, span.max + 1)}
    assert widths[cells["default_cost"].column] > len("2,000,000,000.00")
    assert 25 < widths[cells["street"].column] < 50


def test_text_that_is_too_long_is_cut_with_a_warning(desk):
    desk.plan(desk.chain(note=["x" * 32_767, "x" * 32_768, "😀" * 20_000]))
    whole, long, wide = desk.column("xlsx", "note")
    assert (whole, long) == ("x" * 32_767, "x" * 32_761 + " [cut]")
    assert wide == "😀" * 16_380 + " [cut]"
    assert "2 cells of note had to be cut" in desk.result.stderr
    assert "2 cells of note had to be cut" in summary_of(desk)["Warning"][0]


def test_more_rows_than_a_sheet_holds_are_refused(desk, monkeypatch):
    desk.plan(desk.chain(year=[1, 2, 3]))
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    assert len(desk.rows("xlsx")) == 3
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    assert "has 3 rows, and a sheet holds at most 2" in desk.refusal("orders.xlsx")


def test_a_workbook_too_large_for_memory_has_the_same_cells(desk, monkeypatch):
    desk.plan(desk.chain(note=["=1", "<r>&</r>", " é "]))
    expected = desk.rows("xlsx"), summary_of(desk)
    monkeypatch.setattr(workbook, "CELLS_IN_MEMORY", 0)
    monkeypatch.setattr(workbook, "BATCH_ROWS", 2)
    assert (desk.rows("xlsx"), summary_of(desk)) == expected


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_libreoffice_computes_nothing(desk, ending):
    desk.plan(desk.chain(note=["=111+222"], depth=[-1.5]))
    profile = f"-env:UserInstallation={(desk.folder / 'profile').as_uri()}"
    call = ["soffice", profile, "--headless", "--convert-to", "fods", desk.export(ending)]
    subprocess.run(call, cwd=desk.folder, check=True, capture_output=True, timeout=300)
    opened = (desk.folder / "orders.fods").read_text()
    assert "=111+222</text:p>" in opened
    assert "of:=111+222" not in opened
    assert 'office:value="-1.5"' in opened
    assert "<text:p>false</text:p>" in opened.lower()
