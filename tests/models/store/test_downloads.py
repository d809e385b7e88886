import hashlib
import logging
import re
from pathlib import Path

import pytest

from maoi.core.errors import InputError, MaoiError
from maoi.models.store import downloads
from maoi.models.store.downloads import hub_file, url_file
from support.services.file_server import REVISION, file_server

CONTENT = b"weights" * 30_000
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    from huggingface_hub import constants

    with file_server(CONTENT) as server:
        monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("HF_ENDPOINT", server.url)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        yield server


def from_url(server):
    return url_file(f"{server.url}/net.pth", sha256=SHA256[:8])


def from_hub(server):
    return hub_file("owner/net", "net.pth", REVISION, sha256=SHA256)


both = pytest.mark.parametrize("fetch", [from_url, from_hub])


@both
def test_a_download_shows_progress_and_happens_once(server, fetch, caplog):
    caplog.set_level(logging.INFO, "maoi")
    assert fetch(server).read_bytes() == CONTENT
    assert re.search(r"Downloading .*net.pth: \d\.\d of 0.2 MB", caplog.text)
    server.requests = 0
    assert fetch(server).read_bytes() == CONTENT
    assert server.requests == 0


def test_a_stored_token_is_not_sent(server, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "hf_stale")
    assert from_hub(server).read_bytes() == CONTENT
    assert set(server.logins) == {None}


@both
def test_a_damaged_download_is_fetched_again(server, fetch):
    fetch(server).write_bytes(b"damaged")
    assert fetch(server).read_bytes() == CONTENT


@both
@pytest.mark.parametrize("fault", [{"status": 404}, {"body": CONTENT[::-1]}], ids=["absent", "wrong"])
def test_a_failure_says_what_to_fetch_and_where_to_put_it(server, fetch, fault):
    vars(server).update(fault)
    with pytest.raises(MaoiError, match=r"cannot download http\S+/net\.pth ") as failure:
        fetch(server)
    place = Path(re.search("save it as (.+) and run again", str(failure.value))[1])
    assert not place.exists()
    place.parent.mkdir(parents=True, exist_ok=True)
    place.write_bytes(CONTENT)
    assert fetch(server) == place


def test_a_cut_download_is_not_kept_even_without_a_checksum(server, tmp_path):
    server.body = CONTENT[:1000]
    with pytest.raises(MaoiError, match="closed after 1000 of 210000 bytes"):
        url_file(f"{server.url}/net.pth")
    assert [path.name for path in tmp_path.rglob("*net.pth*") if path.suffix != ".lock"] == []


def test_a_wrong_file_put_in_place_by_hand_is_named(server, tmp_path):
    place = tmp_path / "cache/downloads/owner/net/net.pth"
    place.parent.mkdir(parents=True)
    place.write_text("<html>Sign in</html>")
    with pytest.raises(InputError, match=r"net\.pth is cut short or another file"):
        from_hub(server)


def test_the_size_limit_holds_and_secrets_stay_out_of_the_error(server, monkeypatch):
    monkeypatch.setattr(downloads, "MAX_DOWNLOAD_BYTES", 1000)
    with pytest.raises(MaoiError, match="larger than") as failure:
        url_file(f"{server.url}/net.pth?token=hunter2")
    assert "hunter2" not in str(failure.value)
