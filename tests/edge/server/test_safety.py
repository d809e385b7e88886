import socket
import ssl

import httpx
import psutil
import pytest
import trustme

from maoi.core.clock import MonotonicClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.load import load_settings
from maoi.edge.client.offloading import EdgeClient
from maoi.edge.server.serving import serve
from maoi.edge.wire.messages import INFER_PATH
from support.payloads import sample_update
from support.services.server import Server
from support.waiting import free_port

TOKEN = "a-token-that-no-log-may-hold"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    (folder / "token").write_text(TOKEN + "\n")
    (folder / "work").mkdir()
    return folder


@pytest.fixture(scope="module")
def guarded(files):
    arguments = (
        "--tls-cert",
        files / "cert.pem",
        "--tls-key",
        files / "key.pem",
        "--set",
        "server.max_wait_s=2",
    )
    with Server(
        *arguments, env={"MAOI_TOKEN": TOKEN, "TMPDIR": str(files / "work")}, cwd=files / "work"
    ) as server:
        yield server
        assert server.stop() == 0
        assert TOKEN not in server.log and "Traceback" not in server.log


def trusting(files):
    return ssl.create_default_context(cafile=files / "ca.pem")


def test_the_default_address_is_loopback(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [tuple(one.laddr) for one in sockets if one.status == "LISTEN"] == [("127.0.0.1", server.port)]


def test_an_agent_with_token_and_authority_offloads_and_the_server_stores_nothing(guarded, files, connect):
    client = connect(guarded.url, ca_file=str(files / "ca.pem"), token_file=str(files / "token"))
    before = set((files / "work").rglob("*"))
    assert client.infer(sample_update(), True).result.outputs.image.label
    assert set((files / "work").rglob("*")) == before
    assert [
        one.path for one in psutil.Process(guarded.process.pid).open_files() if one.mode != "r" and one.fd > 2
    ] == []


def test_the_agent_verifies_the_certificate_and_the_server_the_token(guarded, files, connect, monkeypatch):
    ca_file = str(files / "ca.pem")
    assert "needs a token; set MAOI_TOKEN" in connect(guarded.url, ca_file=ca_file).health().detail
    monkeypatch.setenv("MAOI_TOKEN", "not-the-one")
    assert "token is wrong" in connect(guarded.url, ca_file=ca_file).health().detail
    monkeypatch.setenv("MAOI_TOKEN", TOKEN)
    assert "not trusted" in connect(guarded.url).health().detail
    assert "mismatch" in connect(f"https://localhost:{guarded.port}", ca_file=ca_file).health().detail
    assert not connect(f"http://127.0.0.1:{guarded.port}").usable()


def test_no_path_is_open_without_the_token(guarded, files):
    paths = ["/", "/fleet", "/fleet/view", "/metrics", "/v2", "/v2/health/live", "/maoi/server", INFER_PATH]
    with httpx.Client(base_url=guarded.url, verify=trusting(files), trust_env=False, timeout=60) as client:
        assert {client.get(path).status_code for path in paths} == {401}


def test_an_upload_that_never_ends_is_cut_off(guarded, files):
    head = f"POST {INFER_PATH} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 99"
    plain = socket.create_connection(("127.0.0.1", guarded.port), 60)
    with trusting(files).wrap_socket(plain, server_hostname="127.0.0.1") as raw:
        raw.sendall(head.encode() + b"\r\n\r\n{")
        assert raw.recv(12) == b"HTTP/1.1 408"


def test_headers_that_never_end_lose_their_connection(guarded, files):
    plain = socket.create_connection(("127.0.0.1", guarded.port), 60)
    with trusting(files).wrap_socket(plain, server_hostname="127.0.0.1") as raw:
        raw.sendall(b"GET /v2 HTTP/1.1\r\nHost: ")
        assert raw.recv(12) == b""


def test_what_cannot_be_served_is_refused_before_any_network_loads(files):
    def refusal(**server):
        with pytest.raises(InputError) as error:
            serve(Settings(server={"port": 0} | server), calibrate=None, on_ready=None)
        return str(error.value)

    assert "No such file" in refusal(tls_cert=str(files / "absent.pem"))
    assert "not a PEM certificate and its key" in refusal(
        tls_cert=str(files / "ca.pem"), tls_key=str(files / "key.pem")
    )
    assert "HOST:PORT" in refusal(ray="local")
    assert "no Ray cluster answers" in refusal(ray=f"127.0.0.1:{free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal(port=taken.getsockname()[1])


def test_another_address_needs_a_token(maoi_cli):
    """The rule goes by the spelling, so this short form of 127.0.0.1 tests it without leaving loopback."""
    done = maoi_cli("serve", "--host", "127.1", "--port", 0)
    assert done.returncode == 2 and "MAOI_TOKEN" in done.stderr and "--no-token" in done.stderr


@pytest.mark.parametrize(
    "url", ["ftp://host", "http://", "http://host:port", "http://me:secret@host", "http://a b"]
)
def test_a_bad_url_is_refused_without_repeating_its_password(url):
    with pytest.raises(InputError, match=r"edge\.url") as error:
        load_settings(None, {"edge": {"url": url}})
    assert "secret" not in str(error.value)


def test_an_authority_that_would_not_be_used_is_refused(files):
    for url, ca_file in (("127.0.0.1:1", "ca.pem"), ("https://127.0.0.1:1", "token")):
        with pytest.raises(InputError, match=r"edge\.ca_file"):
            EdgeClient(Settings(edge={"url": url, "ca_file": str(files / ca_file)}), {}, MonotonicClock())
