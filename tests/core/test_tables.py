import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from maoi.core.errors import InputError
from maoi.core.tables import read_lines, read_table

PLAIN = "name,höhe,gain\ngate,12.5,-1\nyard 2,1234.25,0.5\n"


@pytest.fixture
def table_of(tmp_path):
    def read(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "table.csv")

    return read


def parsed(table):
    return [[name, *(table.number(cell, line) for cell in cells)] for line, (name, *cells) in table.rows()]


SAVED = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "german": "name;höhe;gain\ngate;12,5;-1\nyard 2;1.234,25;0,5\n",
    "french": "name;höhe;gain\ngate;12,5;−1\nyard 2;1\u202f234,25;0,5\n",
    "swiss": "name;höhe;gain\ngate;12.5;-1\nyard 2;1’234.25;.5\n",
    "quoted commas": 'name,höhe,gain\n"gate","12,5","-1"\n"yard 2","1234,25","0,5"\n',
    "thousands": PLAIN.replace("1234.25", '"1,234.25"'),
    "aligned": 'name     höhe    gain\ngate     12.5    -1\n"yard 2" 1234.25 5e-1\n',
    "declared": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Masts, March 2024\n\n" + PLAIN,
    "padded title": "Masts,,\nYear,2024,\n,,\n" + PLAIN + ",,\n",
    "comments": "# by hand; 1;2\n" + PLAIN.replace("yard", "# moved\nyard"),
    "commented header": "# " + PLAIN,
    "units": PLAIN.replace("gain\n", "gain\n,m,dB\n"),
    "margins": "".join(f",{line},\n" for line in PLAIN.splitlines()),
    "joined": PLAIN.replace("yard", "\ufeffname,höhe,gain\nyard"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_is_the_same_however_it_was_saved(table_of, name):
    table = table_of(SAVED[name])
    assert table.header == ("name", "höhe", "gain")
    assert parsed(table) == [["gate", 12.5, -1], ["yard 2", 1234.25, 0.5]]


@pytest.mark.parametrize(("encoding", "warnings"), [("cp1252", 1), ("utf-8", 0), ("utf-16", 0)])
def test_a_code_page_is_not_guessed_silently(table_of, caplog, encoding, warnings):
    table_of(PLAIN.encode(encoding))
    assert caplog.text.count("read as Windows-1252") == warnings


def test_a_code_page_is_warned_of_when_its_first_letter_comes_far_down(table_of, caplog):
    table_of(("room,gain\n" + "gate,1\n" * 3000 + "Кухня,2\n").encode("cp1251"))
    assert caplog.text.count("read as Windows-1252") == 1


@pytest.mark.parametrize("end", ["", "\x1a", "\x1b[0m,1,2\n"])
def test_plain_ascii_gets_no_warning_of_a_code_page(table_of, caplog, end):
    table_of(PLAIN.replace("ö", "o") + end)
    assert not caplog.text


def test_lines_are_numbered_as_an_editor_shows_them(table_of):
    table = table_of('Title\n\nname,a\n"two\nlines",1\n\nlast,2\n')
    assert list(table.rows()) == [(4, ["two\nlines", "1"]), (7, ["last", "2"])]


def test_a_quoted_cell_may_hold_what_looks_like_a_comment(table_of):
    assert list(table_of('name,a\n"two\n# lines",1\n').rows()) == [(2, ["two\n# lines", "1"])]


def test_a_name_may_start_with_a_hash(table_of):
    assert parsed(table_of("name,a\n#1,5\n#2,6\n")) == [["#1", 5], ["#2", 6]]


def test_one_column_with_decimal_commas_is_not_two(table_of):
    assert list(table_of("level\n1,5\n2,25\n").rows()) == [(2, ["1,5"]), (3, ["2,25"])]


def test_a_table_without_a_header_keeps_its_first_row(table_of):
    table = table_of("1,2\n3,4\n")
    assert (table.has_header, [cells for _, cells in table.rows()]) == (False, [["1", "2"], ["3", "4"]])


@pytest.mark.parametrize(
    ("text", "value"),
    [("n;a\nx;1,234\n", 1.234), ("n;a;b\nx;1.234;0,5\n", 1234), ('n,a,b\nx,"1,234",0.5\n', 1234)],
)
def test_the_other_cells_settle_a_doubtful_mark(table_of, text, value):
    assert parsed(table_of(text))[0][1] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("# only a note\n", "holds no table"),
        ('n,a\nx,"1,234"\n', "line 2: '1,234' could be 1.234 or 1234"),
        ("n,a\nx,1\ny,1_0\n", "line 3: '1_0' is not a number"),
        ("n,a\nx,1\ny,nan\n", "line 3: 'nan' is NaN"),
        ("n,a\nx,1\ny,2,3\nz,4\n", "line 3: 3 cells where the table has 2"),
        ("n,a,b\nx,1,2\ny,3,4\nz,5", "line 4: 2 cells where the table has 3. The file is cut short"),
        ('n,a\nx,1\n"y,2\nz,3\n', "line 3: a quotation mark opens here and never closes"),
        ("n,a\nx,1\n\0\0\0\0", "line 3: zero bytes"),
        (b"PK\x03\x04\x14\0\0\0", "save it as CSV"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cut short"),
        ("a" * 4_000_001, "line 1: longer than the limit"),
    ],
    ids=range(12),
)
def test_damage_is_named_with_its_line(table_of, content, message):
    with pytest.raises(InputError, match=message):
        parsed(table_of(content))


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), (" ", ".")]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, marks):
    text = io.StringIO()
    cells = [["a b", *(repr(value).replace(".", marks[1]) for value in row)] for row in rows]
    csv.writer(text, delimiter=marks[0]).writerows([["name", "x", "y", "z"], *cells])
    (path := tmp_path_factory.getbasetemp() / "written.csv").write_text(text.getvalue(), newline="")
    assert parsed(read_table(path)) == [["a b", *row] for row in rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["ÄÖÜ", "p€ß§wörd", "a±b", "\x1b[0;32m21 °C"])
def test_a_name_is_spelt_right_at_the_top_and_far_down(tmp_path, encoding, name):
    for rows in (5, 20_000):
        (tmp_path / "log.txt").write_bytes(("1.5,2\n" * rows + f"{name},3\n").encode(encoding))
        assert list(read_lines(tmp_path / "log.txt"))[-1] == (rows + 1, f"{name},3\n")


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
def test_r_s_row_names_move_no_column_s_name(table_of, separator):
    table = table_of('"heat","gain"\n"7",21.5,1\n"9",22.5,0\n"12",20.5,1\n'.replace(",", separator))
    assert table.header == ("", "heat", "gain")


def test_a_short_header_with_no_sign_of_row_names_gets_both_readings_named(table_of, caplog):
    assert table_of("heat,gain\n1,21.5,1\n2,22.5,0\n3,20.5,1\n").header == ("heat", "gain", "")
    assert "the last column is taken to have none. If it is the first" in caplog.text
