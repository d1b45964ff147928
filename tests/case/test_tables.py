"""Tables from CSV, as spreadsheets and loggers save them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halocline import InputError, build_case, vary
from halocline.case.changes import changes
from halocline.expressions.curves import noise
from halocline.files.columns import TableError, read_columns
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
    ],
)
def test_a_bad_table_gets_one_message(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=f"tables.profile: .*t.csv: .*{cause}"):
        with_table("t.csv")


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
    lines = (separator.join(f"{own:.17e}".replace(".", mark) for own in row) for row in rows)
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
