import pytest

from maoi.core import text


def test_a_file_s_encoding_is_found_once_and_again_when_it_changes(tmp_path, monkeypatch):
    path, rows, searches = tmp_path / "table.csv", "1,2\n" * 50_000, []
    find = text._encoding
    monkeypatch.setattr(text, "_encoding", lambda *given: searches.append(1) or find(*given))
    for count, encoding in enumerate(["utf-8", "cp1252", "utf-16"], 1):
        path.write_bytes(f"{rows}Küche,3\n".encode(encoding))
        for _ in range(3):
            with text.open_text(path) as file:
                assert file.read() == f"{rows}Küche,3\n"
        assert len(searches) == count


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("last", ["Küche,3\n", "Küche,30\n"])
@pytest.mark.parametrize("zeros", [4, 40, 4096])
def test_the_zeros_of_a_power_cut_change_no_encoding(tmp_path, encoding, last, zeros):
    content = "1.5,2\n" * 500 + last
    (path := tmp_path / "log.txt").write_bytes(content.encode(encoding) + bytes(zeros))
    with text.open_text(path) as file:
        assert file.read().rstrip("\0") == content


def test_utf_8_is_read_past_a_sample_of_plain_ascii(tmp_path):
    content = "entity_id,state,last_changed\nsensor.hall_light,unknown,2025-03-14T12:00:00Z\n" * 9 + "Küche\n"
    (path := tmp_path / "log.txt").write_text(content, "utf-8")
    with text.open_text(path, 500) as file:
        assert file.read() == content
