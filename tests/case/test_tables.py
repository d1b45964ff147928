"""Tables from CSV, as spreadsheets and loggers save them."""

import csv
import io
import pickle
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from halocline import InputError, build_case, vary
from halocline.case.changes import changes
from halocline.expressions.curves import noise
from halocline.files.columns import read_columns
from halocline.files.table_rows import TableError
from support.inputs import plain

ROWS = [[0.0, 35.5], [2.5, 34.25], [10.0, 30.0]]
SAVED = {
    "plain": "depth,salinity\n0,35.5\n2.5,34.25\n10,30\n",
    "no heading": "0,35.5\n2.5,34.25\n10,30",
    "German": "Tiefe;Salz\r\n0;35,5\r\n2,5;34,25\r\n10;30\r\n;\r\n",
    "quoted commas": '"depth","salinity"\n"0","35,5"\n"2,5","34,25"\n"10","30"\n',
    "title and units": "Cast 7, June\n\ndepth;salinity\nm;g/kg\n0;35.5\n2.5;34.25\n10;30\n",
    "descending, tabs": "depth\tsalinity\n10\t30\n2.5\t34.25\n0\t35.5\n",
    "logger": "# serial 1204\n# rate 1 2\n  0.0  35.50\n  2.5  34.25\n 10.0  30.00\nEnd of file\n",
    "hint, indented": "sep=;\n;depth;salinity\n;0;3,55E+01\n;2,5;34,25\n;10;30\n",
}


def with_table(table, **overrides):
    return plain({"tables.profile": table, "parameters": {"a": "profile(1.25)"}} | overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", SAVED)
def test_a_table_as_people_save_it(kind, encoding):
    Path("t.csv").write_bytes(SAVED[kind].encode(encoding))
    case = with_table("t.csv")
    assert case.spec.tables["profile"].rows == ROWS and case.parameters["a"] == 34.875


def test_columns_by_heading_or_number_and_dates_as_seconds():
    text = "Date;Temp (C);Level [m]\n2024-03-01 00:00;4,5;1.000,5\n2024-03-01 01:30;5;1.002,25\n"
    assert read_columns(text, ["date", "Level"]) == [[0, 1000.5], [5400, 1002.25]]
    assert read_columns(text, [2, 3]) == [[4.5, 1000.5], [5, 1002.25]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no line with two numbers"),
        ("x,y\n1,2\n", "at least two rows"),
        ("x,y\n0,1\n1,oops\n2,3\n", "line 3: 'oops' is not a number"),
        ("x,y\n0,1\n1,\n2,3\n", "line 3: a number is missing"),
        ("x,y\n0,NaN\n1,2\n2,3\n", "line 2: 'NaN' is not"),
        ("x,y\nabout 0,1\n1,2\n2,3\n", "line 2: 'about 0' is not"),
        ("x,y\n0,1\n#DIV/0!,2\n2,3\n", "line 3: '#DIV/0!' is not"),
        ("x,y\n0,1\n1,2\nTotal,3\n", "line 4: 'Total' is not"),
        ("x,y\n0,1\n2,2\n1,3\n3,3\n", "line 4: 1 follows 2"),
        ("x,y\n0,1\n0,2\n1,3\n", "line 3: gives a second value"),
        ("x,y,z\n0,1,2\n1,2,3\n", r"3 columns of numbers \(x, y, z\)"),
        ("x;y\n0;1.250\n1;2.500\n", "line 2: '1.250' may have a decimal mark"),
        ("x;y\n0;1,5\n1;2.5\n", "line 3: '2.5' has another decimal mark"),
        ("x,y\n0,1\n1,1e999\n", "too large"),
        ("x,y\n0,1\n1,2\u00b3\n2,3\n", "line 3: '2.' is not a number"),
        (",x,y\n,0,1\n,1,2\nTotal,2,3\n", "line 4: 'Total' marks a summary"),
        ("site,x,y\nA,0,1\nB,1,2\nMean,2,3\n", "line 4: 'Mean' marks a summary"),
        ("x,y\n*0,1\n1,2\n2,3\n", r"line 2: starts with \*"),
        ("x,y\n14 Mai 2024,1\n15 Mai 2024,2\n", "line 2: '14 Mai 2024' is not a date"),
    ],
)
def test_a_bad_table_gets_one_message(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=f"tables.profile: .*t.csv: .*{cause}"):
        with_table("t.csv")


CAST = ["0 18.0 30.0 1021.4", "5 17.0 31.0 1022.4", "10 12.0 33.0 1025"]


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("# depth temperature salinity density", CAST),
        ("#depth temperature salinity density", CAST),
        ("depth (m) temperature [deg C] salinity (g/kg) density (kg/m\u00b3)", CAST),
        ("depth  temperature  practical salinity  in situ density", CAST),
        ('"depth" "temperature" "S" "rho"', [f'"{n + 1}" {row}' for n, row in enumerate(CAST)]),
        (
            "depth,temperature,S,rho",
            [f"{n + 1},{row.replace(' ', ',')}" for n, row in enumerate(CAST)],
        ),
        ("#\tdepth\ttemperature\tS\trho", [row.replace(" ", "\t") for row in CAST]),
    ],
)
def test_a_heading_of_another_width_is_resolved(heading, rows):
    found = read_columns("\n".join([heading, *rows]), ["depth", "temperature"])
    assert found == [[0, 18], [5, 17], [10, 12]]


@pytest.mark.parametrize(
    "heading", ["depth m temperature C salinity psu density SI", "depth temperature salinity"]
)
def test_a_heading_of_another_width_is_refused_if_it_is_in_doubt(heading):
    with pytest.raises(TableError, match=r"line 1: has \d headings over 4 columns"):
        read_columns("\n".join([heading, *CAST]), ["depth", "temperature"])


@pytest.mark.parametrize(
    ("layout", "separator"),
    [
        ("%Y-%m-%d %H:%M:%S", "   "),
        ("%Y-%m-%d,%H:%M", ","),
        ("%Y/%m/%d %H:%M", "\t"),
        ("%Y-%m-%dT%H:%M:%S+01:00", ","),
        ("%d %b %Y %H:%M", ","),
        ("%d %b %Y %H:%M", " "),
        ("%d-%b-%y %H:%M", ";"),
        ('"%B %d, %Y %I:%M %p"', ","),
        ("%d.%m.%Y %H:%M", ","),
        ("%m/%d/%Y %I:%M:%S %p", ","),
        ("%m/%d/%y %H:%M", ";"),
    ],
)
def test_a_date_whose_order_the_file_settles(layout, separator):
    rows = [[0, 5.1], [1800, 5.2], [90_000, 5.0]]
    moments = (datetime(2024, 3, 14) + timedelta(seconds=seconds) for seconds, _ in rows)
    lines = [f"{when:{layout}}{separator}{row[1]}" for when, row in zip(moments, rows, strict=True)]
    for heading in (["time", "level"], ["date", "time", "level"])[
        : 1 + (separator == " " or ",%H" in layout)
    ]:
        text = "\n".join([separator.join(heading), *lines])
        assert read_columns(text) == read_columns(text, [heading[0], "level"]) == rows


def test_day_and_month_are_never_guessed():
    text = "01.02.2024;1\n01.03.2024;2\n"
    with pytest.raises(TableError, match=r'line 1: .* Set `date_order` to "dmy" or "mdy"'):
        read_columns(text)
    assert read_columns(text, date_order="dmy")[1][0] == 29 * 86_400
    assert read_columns(text, date_order="mdy")[1][0] == 86_400
    with pytest.raises(TableError, match=r"line 2: '03/14/2024' is not a date"):
        read_columns("13/03/2024;1\n03/14/2024;2\n")


@pytest.mark.parametrize("mark", ["-9999", "-999.9", "9999", "-32768", "9.96921e36"])
def test_a_fill_value_is_left_out_or_refused_by_name(mark):
    Path("t.csv").write_text(f"t,T\n0,5.1\n1,5.2\n2,{mark}\n3,NaN\n4,5\n")
    with pytest.raises(InputError, match="line 5: 'NaN' is not a number"):
        with_table("t.csv")
    case = with_table({"file": "t.csv", "missing": [float(mark), "nan"]})
    assert case.spec.tables["profile"].rows == [[0, 5.1], [1, 5.2], [4, 5]]
    text = f"t,T\n0,5.1\n1,5.2\n2,{mark}\n"
    with pytest.raises(TableError, match=re.escape(f"line 4: {float(mark):g} looks like a mark")):
        read_columns(text)
    assert read_columns(text, missing=[])[2] == [2, float(mark)]


def test_numbers_that_only_look_like_fill_values_or_like_others():
    assert read_columns("0,999.84\n4,999.99\n10,999.70\n")[1] == [4, 999.99]
    assert read_columns("10\u00b2;2\u00d710\u207b\u00b3\n10\u00b3;1\n") == [[100, 2e-3], [1000, 1]]


@given(
    st.integers(1901, 2060), st.lists(st.integers(0, 10_000), min_size=2, max_size=5, unique=True)
)
def test_years_of_two_digits_keep_their_order(year, days):
    moments = [datetime(year, 3, 14) + timedelta(days=day) for day in sorted(days)]
    text = "\n".join(f"{moment:%d/%m/%y};1" for moment in moments)
    expected = [[(moment - moments[0]).total_seconds(), 1] for moment in moments]
    assert read_columns(text, date_order="dmy") == expected


@given(st.text('ab \n,;"', max_size=12), st.sampled_from(",;\t"))
def test_a_quoted_cell_may_hold_line_breaks(remark, separator):
    file = io.StringIO()
    rows = [["depth\nin m", "salinity", "remark"], *([*row, f"a{remark}"] for row in ROWS)]
    csv.writer(file, delimiter=separator, lineterminator="\n").writerows(rows)
    assert read_columns(file.getvalue(), [1, 2]) == ROWS


@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)), min_size=2, max_size=5),
    st.sampled_from(
        [("%d/%m/%Y", "dmy"), ("%m-%d-%Y", "mdy"), ("%Y.%m.%d", "ymd"), ("%d %B %Y", "dmy")]
    ),
)
def test_a_date_is_read_rightly_or_not_at_all(moments, style):
    moments = sorted({moment.replace(microsecond=0) for moment in moments})
    assume(len(moments) > 1)
    text = "\n".join(f"{moment:{style[0]} %H:%M:%S};1" for moment in moments)
    expected = [[(moment - moments[0]).total_seconds(), 1] for moment in moments]
    assert read_columns(text, date_order=style[1]) == expected
    try:
        assert read_columns(text) == expected
    except TableError as error:
        assert "date_order" in str(error)


@pytest.mark.parametrize(
    ("outside", "expected"), [("hold", (1, 3)), ("extend", (0, 4)), ("repeat", (2, 2))]
)
def test_outside_its_range(outside, expected):
    table = {"rows": [[0, 1], [2, 3]], "outside": outside}
    case = with_table(table, parameters={"b": "profile(-1)", "c": "profile(3)"})
    assert (case.parameters["b"], case.parameters["c"]) == expected


def test_its_numbers_are_part_of_the_case_and_its_file_is_not():
    Path("t.csv").write_text(SAVED["plain"])
    Path("u.csv").write_text(SAVED["German"])
    first, same = with_table("t.csv"), with_table("u.csv")
    Path("t.csv").write_text(SAVED["plain"].replace("10,30", "10,31"))
    assert changes(first, same) == []
    assert changes(first, with_table("t.csv"))[0].startswith("tables.profile.rows (was 3 with")
    Path("t.csv").unlink()
    for copy in (build_case(first.to_dict()), vary(first, {}), pickle.loads(pickle.dumps(first))):
        assert copy.number(copy.spec.parameters["a"]) == 34.875


def test_an_unknown_function_and_a_missing_file_are_named():
    with pytest.raises(InputError, match=r"unknown function 'profil'. Did you mean 'profile'"):
        with_table({"rows": ROWS}, **{"scalars.T.source": "profil(y)"})
    with pytest.raises(InputError, match=r"tables.profile: .*gone.csv: cannot be read"):
        with_table("gone.csv")


@given(
    st.lists(st.floats(-1e6, 1e6, allow_subnormal=False), min_size=2, max_size=8, unique=True),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
    st.booleans(),
)
def test_what_is_written_is_read(places, style, falls):
    (separator, mark), rows = style, [[x, x / 3] for x in sorted(places)]
    lines = (separator.join(f"{cell:.17e}".replace(".", mark) for cell in row) for row in rows)
    assert read_columns("\n".join(list(lines)[:: -1 if falls else 1])) == rows


@given(st.text('0123456789.,;-e \t\n"#xN:', max_size=60), st.sampled_from([None, [1, 2], ["x", 2]]))
def test_any_text_is_read_or_refused(text, columns):
    try:
        rows = np.array(read_columns(text, columns))
    except TableError as error:
        assert str(error)
    else:
        assert np.isfinite(rows).all() and (np.diff(rows[:, 0]) > 0).all()


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_noise_is_uniform_at_any_scale_and_differs_by_seed(size):
    points = size * np.indices((100, 100)).reshape(2, -1).T / 99
    first, second = noise(7, points), noise(8, points)
    assert abs(first).max() <= 1 and first.mean() == pytest.approx(0, abs=0.02)
    assert first.var() == pytest.approx(1 / 3, rel=0.03)
    assert abs(np.corrcoef([first, second, np.roll(first, 1)])[0, 1:]).max() < 0.04
    assert (noise(7, points[::-1]) == first[::-1]).all()
