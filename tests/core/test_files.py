import csv

import pytest

from maoi.core.errors import MaoiError
from maoi.core.files import replacing, write_atomically
from maoi.core.tables.writing import write_csv


def test_text_stays_text_in_a_csv_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "out.csv", ["name", "value"], [["=1+1", -2.5], ['Tür, "a"', None]])
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["name", "value"], ["'=1+1", "-2.5"], ['Tür, "a"', ""]]


def test_a_failed_write_names_the_file_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(MaoiError, match=r"cannot write .*taken"):
        write_atomically(tmp_path / "taken", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_write_sweeps_away_what_a_killed_one_left_and_spares_one_under_way(tmp_path):
    path = tmp_path / "[a]*.bin"
    with replacing(path) as slow:
        slow.write(b"slow")
        slow.flush()
        (tmp_path / f".{path.name}.0123456789ab.partial").write_bytes(b"abandoned")
        write_atomically(path, b"quick")
        assert path.read_bytes() == b"quick"
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"slow")
