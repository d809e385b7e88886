"""Who is sent a camera's password, and how often. Addresses of other hosts are only parsed."""

import os
import shutil
import subprocess
import time
from urllib.parse import urlsplit

import av
import pytest

from maoi.agent.sensors.live import open_live, supervisor
from maoi.agent.sensors.live.camera.address import escaped
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.camera_server import CameraServer
from support.sensors.live import next_sample, running, until_state
from support.waiting import wait_until

KINDS = ["rtsp", "mjpeg"]


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Two that are self-signed for loopback, each with its key."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("certificates")
    pairs = [(str(folder / f"{name}.pem"), str(folder / f"{name}.key")) for name in ("own", "other")]
    for certificate, key in pairs:
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1"
        more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
        subprocess.run([*command.split(), *more], check=True, capture_output=True)
    return pairs


@pytest.mark.parametrize("kind", KINDS)
def test_a_password_pasted_unescaped_logs_in(kind):
    with CameraServer(login="admin:p/s#s w@rd100%") as server:
        assert urlsplit(escaped(server.url(kind))).hostname == "127.0.0.1"
        with running("image", server.url(kind)) as camera:
            assert next_sample(camera).pixels.shape == (240, 320, 3)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("rtsp://cam/live", "rtsp://cam/live"),
        ("RTSP://me:a%40b@cam/live", "rtsp://me:a%40b@cam/live"),
        ("rtsp://me:a@b@cam/live", "rtsp://me:a%40b@cam/live"),
        ("rtsp://me:a/b@[::1]:554/live", "rtsp://me:a%2Fb@[::1]:554/live"),
        ("http://cam:80/v?user=me@home", "http://cam:80/v?user=me@home"),
        ("http://cam/v?k=me@home", "http://cam/v?k=me@home"),
        ("http://10.0.0.2:80?k=me@home", "http://10.0.0.2:80?k=me@home"),
        ("rtsp://me:a?k=v@cam/live", "rtsp://me:a%3Fk%3Dv@cam/live"),
        ("rtsp://me:12#k@cam/live", "rtsp://me:12%23k@cam/live"),
    ],
)
def test_only_the_login_is_escaped(url, expected):
    assert escaped(url) == expected


@pytest.mark.parametrize(
    "url",
    [
        f"rtsp://{login}word@cam/live"
        for login in ("me:p@ss/", "me:12/", "me:12?k=", "j.doe:12?user=", "me:12/a?k=")
    ],
)
def test_an_address_with_two_possible_hosts_is_refused(url):
    with pytest.raises(InputError, match="%40") as refusal:
        escaped(url)
    assert "word@" not in str(refusal.value)


@pytest.mark.parametrize("kind", KINDS)
def test_no_password_is_shown_even_with_ffmpeg_s_own_log_on(kind, capfd, caplog):
    caplog.set_level(1)
    av.logging.set_level(av.logging.TRACE)
    try:
        with CameraServer(login="admin:right") as server:
            url = server.url(kind).replace("right", "hunter2") + "?token=s3cret"
            with running("image", url) as camera:
                refused = until_state(camera, "down").detail
            server.cut()
            with running("image", url) as camera:
                gone = until_state(camera, "down").detail
    finally:
        av.logging.set_level(None)
    assert "refused the login" in refused
    shown = " ".join([refused, gone, camera.description, caplog.text, *capfd.readouterr()])
    assert "admin:***@" in shown
    assert "libav" not in caplog.text
    for secret in ("hunter2", "s3cret", "YWRtaW46aHVudGVyMg"):  # the last is the login in base 64
        assert secret not in shown


@pytest.mark.parametrize("kind", [*KINDS, "snapshot.jpg"])
def test_a_wrong_password_is_sent_once_and_then_only_after_the_long_pause(kind, monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_PAUSE_S", 0.001)
    with CameraServer(login="admin:right") as server:
        with running("image", server.url(kind).replace("right", "my@door")) as camera:
            assert "%25" not in until_state(camera, "down").detail
            time.sleep(0.1)
        assert sum(has_login for *_, has_login in server.requests) == 1


def test_a_refused_login_is_tried_again_and_a_percent_sign_gets_a_hint(monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_LOGIN_PAUSE_S", 0.01)
    with CameraServer(login="admin:Top%10ab") as server, running("image", server.url("mjpeg")) as camera:
        assert "%25" in until_state(camera, "down").detail
        server.login = None
        next_sample(camera)


def test_an_address_that_looks_like_numbered_files_is_sent_unchanged():
    name = "snapshot%20door%40d/a%20d.jpg"
    with CameraServer(login="admin:my@door") as server, running("image", server.url(name)) as camera:
        next_sample(camera)
        assert {target for _, target, _ in server.requests} == {f"/{name}"}


@pytest.mark.parametrize(("kind", "is_secure"), [("mjpeg", False), ("mjpeg", True), ("rtsp", True)])
def test_no_proxy_is_used(kind, is_secure, certificates, monkeypatch):
    with CameraServer() as proxy, CameraServer(tls=is_secure and certificates[0]) as server:
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("no_proxy", "kept")
        with running("image", server.url(kind)) as camera:
            next_sample(camera)
        assert proxy.connections == 0
        assert os.environ["no_proxy"].startswith("kept")


@pytest.mark.parametrize("kind", KINDS)
def test_a_named_certificate_must_vouch_for_the_camera(kind, certificates):
    own, other = certificates
    with CameraServer(login="admin:secret", tls=own) as server:
        with running("image", server.url(kind), certificate=other[0]) as camera:
            assert "sensors.certificate" in until_state(camera, "down").detail
        assert server.requests == []
        with running("image", server.url(kind), certificate=own[0]):
            wait_until(lambda: any(has_login for *_, has_login in server.requests))


@pytest.mark.parametrize(("name", "cause"), [("absent.pem", "cannot read"), (__file__, "no certificate")])
def test_an_unusable_certificate_is_refused_at_once(name, cause):
    with pytest.raises(InputError, match=f"sensors.certificate: .*{cause}"):
        open_live("image", "https://127.0.0.1/", SensorSettings(certificate=name))
