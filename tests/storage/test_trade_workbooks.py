"""Merged cells, error cells and formulas in a workbook of trades."""

import io
import zipfile

import openpyxl
import pytest

from storage.inputs.grids import read_grids
from storage.inputs.workbook_marks import column_letters, read_marks
from storage.project import Source, load_project
from tests.support.projects import read_trades

HEADER = ["trade_id", "book", "product", "position", "type", "notional", "start", "maturity", "index", "strike", "note"]


def workbook(count):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active["D2"] = "#REF!"
    sheet = book.create_sheet("Book")
    sheet.append(HEADER)
    for number in range(1, count + 1):
        sheet.append([f"T{number}", "b", "swap", None, "payer", 1e8, "2025-06-18", "10Y", "USD-SOFR", 0.03])
    return book, sheet


def read(book, folder, *edits):
    """Reads a workbook, after replacing texts in its XML to make what openpyxl does not write."""
    saved = io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(folder / "book.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            for old, new in edits if name.endswith("sheet2.xml") else ():
                assert old in xml
                xml = xml.replace(old, new)
            target.writestr(name, xml)
    entry = '[trades]\npath = "book.xlsx"\nsheet = "Book"\nignore = ["note"]\n[[market]]\npath = "none"'
    (folder / "project.toml").write_text(entry)
    return read_trades(load_project(folder / "project.toml"))


def positions(trades):
    return {contract.trade.trade_id: contract.trade.position for contract in trades.contracts}


def test_merged_cells_hold_and_faulty_cells_are_named(tmp_path):
    book, sheet = workbook(6)
    sheet["D2"] = "short"
    sheet.merge_cells("D2:D4")
    sheet["D5"] = "#REF!"
    sheet["D6"] = "=D2"
    sheet["K7"] = "#N/A"
    sheet.row_dimensions[3].hidden = True
    sheet.append(["Total", None, None, None, None, "=SUM(F2:F7)"])
    sheet.merge_cells("A8:E8")
    trades = read(book, tmp_path)
    assert positions(trades) == {"T1": "short", "T2": "short", "T3": "short", "T6": "long"}
    assert [bad.trade_id for bad in trades.bad] == ["T4", "T5"]
    assert "cell D5 of sheet Book, under 'position', holds the error #REF!" in trades.bad[0].message
    assert "cell D6 of sheet Book, under 'position', is a formula with no stored value" in trades.bad[1].message
    assert (trades.warnings, len(trades.notes)) == ([], 1)
    (grid,) = read_grids((tmp_path / "book.xlsx").read_bytes(), "quotes", Source(path="quotes", sheet="Book"))
    assert [cells[3] for _, cells in grid.readers[0].rows() if len(cells) > 3][1:6] == ["short", "", "", "", ""]


@pytest.mark.parametrize(
    ("cell", "position"),
    [
        ('<c r="D2" t="str"><f>X1</f><v>short</v></c>', "short"),
        ('<c r="D2" t="str"><f>X1</f><v></v></c>', "long"),
        ('<c r="D2" t="e"><f>X1</f><v>#N/A</v></c>', None),
        ('<c r="D2" t="str"><f>X1</f></c>', None),
        ('<c r="D2"><f t="shared" si="0"/></c>', None),
        ('<c t="e"><v>#NAME?</v></c>', None),
    ],
)
def test_a_formula_counts_by_its_stored_value(tmp_path, cell, position):
    book, sheet = workbook(1)
    sheet["D2"] = "=X1"
    trades = read(book, tmp_path, ('<c r="D2"><f>X1</f><v/></c>', cell))
    assert positions(trades).get("T1") == position
    assert ["cell D2" in bad.message for bad in trades.bad] == [True] * (position is None)


def test_an_array_formula_with_no_stored_value_fails_its_whole_range(tmp_path):
    book, sheet = workbook(3)
    sheet["D2"] = "=X1"
    assert list(positions(read(book, tmp_path, ("<f>", '<f t="array" ref="D2:D3">')))) == ["T3"]


def test_a_row_of_nothing_but_formulas_is_not_lost(tmp_path):
    book, sheet = workbook(1)
    sheet.append([f"=Notes!{letter}1" for letter in "ABCDEFGHIJ"])
    sheet.append([None, None, "#N/A"])
    trades = read(book, tmp_path)
    (bad,) = trades.bad
    assert "cell A3 of sheet Book, under 'trade_id', is a formula" in bad.message
    assert "row 4 has no trade_id" in trades.notes[0]


def test_rows_and_headers_merged_for_their_looks_change_nothing(tmp_path):
    book, sheet = workbook(1)
    for letter in "ABCDEFGHIJ":
        sheet.merge_cells(f"{letter}2:{letter}3")
    sheet.merge_cells("K1:L1")
    trades = read(book, tmp_path, ('ref="J2:J3"', 'ref="J2:J1048576"'))
    assert (positions(trades), trades.bad) == ({"T1": "long"}, [])


def test_errors_in_a_label_are_one_warning(tmp_path):
    book, sheet = workbook(3)
    sheet["B3"] = sheet["B4"] = "#N/A"
    trades = read(book, tmp_path)
    assert [contract.trade.book for contract in trades.contracts] == ["b", "", ""]
    (warning,) = trades.warnings
    assert "cell B3 of sheet Book" in warning.message


def test_an_old_format_does_not_claim_to_have_no_errors():
    assert read_marks(b"\xd0\xcf\x11\xe0", "book.xls", "Book", [((1, 3), (3, 3))]) == ([((2, 3), (4, 3))], None, {})


def test_column_letters():
    assert [column_letters(n) for n in range(800)] == [openpyxl.utils.get_column_letter(n + 1) for n in range(800)]


def test_a_cell_is_read_in_the_unit_that_its_format_shows(tmp_path):
    book, sheet = workbook(6)
    sheet["J1"] = "Fixed Rate (%)"
    cells = [
        (0.045, "0.00%"),
        (4.5, "General"),
        (0.25, '0.00"%"'),
        (12.5, '0.0" bp"'),
        (0.001234, "0.000%;[Red]-0.000%"),
    ]
    for row, (value, shown_as) in enumerate([*cells, (0.25, r"0.00\%")], 2):
        sheet[f"J{row}"] = value
        sheet[f"J{row}"].number_format = shown_as
    strikes = [contract.strike for contract in read(book, tmp_path).contracts]
    assert strikes == [0.045, 0.045, 0.0025, 0.00125, 0.001234, 0.0025]


def test_no_column_beside_the_header_is_lost(tmp_path):
    book, sheet = workbook(1)
    sheet.insert_rows(1)
    sheet["L1"] = "Spread"
    sheet.merge_cells("L1:L2")
    sheet["L3"] = "25bp"
    sheet["N3"] = "6M"
    trades = read(book, tmp_path)
    assert trades.contracts[0].spread == 0.0025
    assert ["'column N' is not used" in each.message for each in trades.warnings] == [True]
