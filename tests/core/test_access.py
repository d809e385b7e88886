import asyncio
import base64

import httpx
import pytest

from maoi.core.errors import InputError
from maoi.core.http.access import Guard, is_loopback, read_token, require_token_beyond_loopback

TOKEN = "correct-horse-battery"


async def hello(scope, receive, send):
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": b"hello"})


def ask(headers, token=None, host="127.0.0.1", method="GET"):
    async def run():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(Guard(hello, token, host))) as client:
            return await client.request(method, "http://127.0.0.1:8000/", headers=headers)

    return asyncio.run(run())


def basic(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST.", "127.8.0.1", "::1", "[::1]", "::ffff:127.0.0.1"])
def test_loopback_needs_no_token(host):
    assert is_loopback(host)
    require_token_beyond_loopback(host, None, False, "--no-token")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "127.0.0.1.example", "localhost.example"])
def test_any_other_address_needs_a_token_or_a_waiver(host, caplog):
    with pytest.raises(InputError, match=r"MAOI_TOKEN.*--no-token"):
        require_token_beyond_loopback(host, None, False, "--no-token")
    require_token_beyond_loopback(host, TOKEN, False, "--no-token")
    assert not caplog.text
    require_token_beyond_loopback(host, None, True, "--no-token")
    assert "anyone" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_beats_the_environment_however_it_was_saved(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("MAOI_TOKEN", "other")
    (tmp_path / "token").write_bytes(f"{TOKEN}\r\n".encode(encoding))
    assert read_token(str(tmp_path / "token")) == TOKEN
    assert read_token(None) == "other"
    monkeypatch.setenv("MAOI_TOKEN", "")
    assert read_token(None) is None


@pytest.mark.parametrize("content", ["", "\n", "secret words", "secret\nlines", "secreté", "secret" * 200])
def test_a_bad_token_file_is_refused_without_repeating_it(tmp_path, content):
    (tmp_path / "token").write_text(content)
    with pytest.raises(InputError, match="must hold one token") as error:
        read_token(str(tmp_path / "token"))
    assert "secret" not in str(error.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        (f"Bearer {TOKEN}", 200),
        (f"bearer  {TOKEN}", 200),
        (basic(TOKEN), 200),
        ("", 401),
        ("Bearer", 401),
        (f"Bearer {TOKEN}x", 401),
        (f"Bearer {TOKEN[:-1]}", 401),
        (TOKEN, 401),
        (basic("wrong"), 401),
        ("Basic a", 401),
        (b"Basic \xff", 401),
        (b"Bearer \xff", 401),
    ],
)
def test_only_the_token_opens_the_guard(authorization, status):
    reply = ask({"authorization": authorization, "host": "edge.example"}, TOKEN)
    assert reply.status_code == status
    if status == 401:
        assert "token" in reply.json()["error"] and "Basic" in reply.headers["www-authenticate"]


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", {"host": "localhost:9"}, 200),
        ("GET", {"host": "[::1]:8000"}, 200),
        ("GET", {"host": "rebound.example:8000"}, 403),
        ("GET", {"host": "localhost:80@rebound.example"}, 403),
        ("POST", {"origin": "http://127.0.0.1:8000"}, 200),
        ("POST", {"origin": "http://127.0.0.1:9000"}, 403),
        ("POST", {"origin": "null"}, 403),
        ("GET", {"sec-fetch-site": "same-origin"}, 200),
        ("GET", {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 200),
        ("POST", {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 403),
        ("GET", {"sec-fetch-site": "cross-site", "sec-fetch-dest": "image"}, 403),
        ("GET", {"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"}, 403),
    ],
)
def test_other_sites_pages_are_refused(method, headers, status):
    assert ask(headers, method=method).status_code == status


def test_a_server_opened_on_purpose_answers_to_any_name():
    assert ask({"host": "edge.example"}, host="0.0.0.0").status_code == 200
