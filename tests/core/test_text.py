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
