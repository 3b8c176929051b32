"""What a workbook holds beyond the text of its cells: formats, formulas and hidden parts."""

import zipfile

import pytest
from helpers import advice, spots_in

from bsde_cli import BlackScholes, InputError, LocalVolatility
from bsde_cli.resolve.files import with_files_read

HEADER = ["name", "spot", "volatility"]
SHEET = "xl/worksheets/sheet1.xml"


def rewrite(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (parts | {part: parts[part].replace(old, new)}).items():
            archive.writestr(name, text)


@pytest.mark.parametrize(
    ("value", "number_format", "expected"),
    [
        (20, '0.0"%"', 0.2),
        (20, r"0.0\%", 0.2),
        (20, '0.0" % p.a."', 0.2),
        (-20, '0.0"%";[Red]-0.0"%"', -0.2),
        (-20, '0.0%;-0.0"%"', -0.2),
        (0.2, "0.0%", 0.2),
        (0.2, '0.0%" (% p.a.)"', 0.2),
        (0.2, "0.00_%", 0.2),
    ],
)
def test_a_percentage_is_read_as_it_is_shown(saved, value, number_format, expected):
    def edit(sheet):
        sheet["D2"].number_format = number_format

    table = saved([[*HEADER, "drift"], ["A", 100, 0.2, value]], edit=edit)
    assert with_files_read(BlackScholes(table=table)).drift == (expected,)


@pytest.mark.parametrize(("row", "cell"), [(["=A2", "=B2", "=C2"], "A3"), (["B", 90, "=C2"], "C3")])
def test_a_formula_without_a_result_is_refused(saved, row, cell):
    with pytest.raises(InputError, match=f"cell {cell} has no saved result; open the workbook"):
        with_files_read(BlackScholes(table=saved([HEADER, ["A", 100, 0.2], row])))


def test_a_formula_gives_its_saved_result(saved):
    path = saved([["spot"], [95], ["=A2+10"], ['=""']])
    rewrite(path, SHEET, "<f>A2+10</f><v />", "<f>A2+10</f><v>105</v>")
    rewrite(path, SHEET, '<c r="A4">', '<c r="A4" t="str">')
    assert spots_in(path) == [[95], [105]]


def test_a_zero_is_a_result_only_once_the_workbook_is_calculated(saved):
    path = saved([[*HEADER, "dividend"], ["A", 100, 0.2, "=1-1"]])
    rewrite(path, SHEET, "<v />", "<v>0</v>")
    with pytest.raises(InputError, match="cell D2 has no saved result"):
        with_files_read(BlackScholes(table=path))
    rewrite(path, "xl/workbook.xml", 'fullCalcOnLoad="1"', "")
    assert with_files_read(BlackScholes(table=path)).dividend == (0,)


def test_a_stored_number_keeps_its_decimal_point(saved):
    rows = [["name", "spot", "vol (%)"], ["A", 35.125, "25,5"], ["B", "35.125", 20.125]]
    dynamics = with_files_read(BlackScholes(table=saved(rows)))
    assert (dynamics.spot, dynamics.volatility) == ((35.125, 35125), (0.255, 0.20125))
    spots = spots_in(saved([[35.125], ["0,25"], ["35.125"]]))
    assert spots == [[35.125], [0.25], [35125]]
    surface = with_files_read(
        LocalVolatility(spot=36, surface=saved([["t", 35.125, 40], [0, "0,25", 0.2]]))
    ).surface
    assert surface.spots == (35.125, 40)


@pytest.mark.parametrize("content", [[[0.25], ["1,250"]], "spot\n0,25\n12.5\n1,250\n"])
def test_only_text_with_one_mark_settles_an_ambiguous_number(saved, content):
    with pytest.raises(InputError, match="may hold a decimal mark or a thousands separator"):
        spots_in(saved(content))


def test_a_number_with_both_marks_settles_the_others(saved):
    assert spots_in(saved("spot\n1.000\n1.400,5\n")) == [[1000], [1400.5]]


def test_the_user_says_whether_hidden_rows_count(saved):
    def edit(sheet):
        sheet.row_dimensions[3].hidden = sheet.row_dimensions[9].hidden = True
        sheet.column_dimensions.group("B", "E", hidden=True)

    path = saved([HEADER, ["A", 100, 0.2], ["B", 90, 0.3]], edit=edit)
    both = advice("row 3 is hidden", lambda given: with_files_read(BlackScholes(table=given)), path)
    assert [with_files_read(BlackScholes(table=each)).spot for each in both] == [(100, 90), (100,)]


@pytest.mark.parametrize(
    ("rows", "spots"),
    [
        ([["tenor", "zero"], ["1Y", 0.03]], None),
        ([HEADER, ["A", 80, 0.2]], [100, 80]),
        ([HEADER, ["A", "8O", 0.2]], [100]),
    ],
)
def test_one_sheet_must_hold_the_table(saved, rows, spots):
    def edit(sheet):
        sheet.parent.create_sheet("Notes", 0).append(["Closing prices"])
        other = sheet.parent.create_sheet("2027 stress")
        for row in rows:
            other.append(row)

    def spot(given):
        return with_files_read(BlackScholes(table=given)).spot[0]

    path = saved([HEADER, ["A", 100, 0.2]], edit=edit)
    choices = advice("2 of its sheets", spot, path) if spots else [path]
    assert list(map(spot, choices[: len(spots or [100])])) == (spots or [100])


def test_formatted_empty_cells_do_not_count(saved):
    def edit(sheet):
        for row in (1, 2, 1_048_576):
            sheet[f"XFD{row}"].number_format = "0.00"

    assert with_files_read(
        BlackScholes(table=saved([HEADER, ["A", 100, 0.2]], edit=edit))
    ).spot == (100,)
