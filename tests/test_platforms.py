"""What differs on Windows and at a Pi's boot, on stand-ins."""

import errno
import os
import signal
import socket
import sys
import threading
from importlib import metadata
from types import SimpleNamespace

import pytest
from starlette.applications import Starlette

from maoi.agent import doctor
from maoi.agent.outputs.server import BackgroundServer
from maoi.cli import terminal
from maoi.core import child_process, installation
from maoi.core.errors import InputError
from maoi.core.http import sockets
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.models.runtime import engines
from support.records import update_record

WINDOWS = SimpleNamespace(**{**vars(sys), "platform": "win32"})


def onnxruntime_finding():
    return next(found for found in doctor._engines(Settings()) if found.name == "onnxruntime")


def test_the_doctor_knows_onnx_runtime_under_another_distribution_s_name(monkeypatch):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: version(name.replace("onnxruntime", "absent")))
    found = onnxruntime_finding()
    assert (found.state, found.detail) == ("ok", version("onnxruntime"))


def test_a_missing_dll_names_the_visual_c_runtime(monkeypatch):
    def fail():
        raise ImportError("DLL load failed while importing onnxruntime_pybind11_state")

    monkeypatch.setattr(installation, "sys", WINDOWS)
    monkeypatch.setattr(engines, "onnx_runtime", fail)
    found = onnxruntime_finding()
    assert found.state == "failed" and "Visual C++ Redistributable" in found.detail


@pytest.mark.parametrize(("system", "may_reuse"), [(WINDOWS, 0), (SimpleNamespace(platform="linux"), 1)])
def test_windows_servers_do_not_share_a_port(monkeypatch, system, may_reuse):
    monkeypatch.setattr(sockets, "sys", system)
    with sockets.bind(SimpleNamespace(host="127.0.0.1", port=0)) as listener:
        assert bool(listener.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)) == may_reuse


@pytest.mark.parametrize(("number", "exit_code"), [(errno.EADDRNOTAVAIL, 1), (errno.EACCES, 2)])
def test_an_address_that_is_yet_to_come_lets_the_service_restart(monkeypatch, number, exit_code):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(socket.socket, "bind", refuse)
    with pytest.raises(InputError, match=r"see outputs\.host") as refusal:
        BackgroundServer(Starlette(), OutputSettings(), 0, "web_port")
    assert refusal.value.exit_code == exit_code


def test_on_windows_a_child_answers_and_ctrl_c_ends_the_wait_for_it(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(child_process, "sys", WINDOWS)
    with pytest.raises(KeyboardInterrupt), child_process.started("waiting") as child:
        assert child.call("os:getpid") == child.pid
        child.keep("threading:Event")
        # Like Ctrl-C on Windows, a signal that another thread takes interrupts no system call of this one.
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        child.call("wait")


def test_on_windows_a_closed_pipe_ends_the_run(monkeypatch, capfd):
    def write(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(terminal, "os", SimpleNamespace(**{**vars(os), "write": write, "dup2": max}))
    stopped = threading.Event()
    printer = terminal.Terminal(as_json=True, on_closed_pipe=stopped.set)
    printer.publish(update_record(0))
    printer.close()
    assert stopped.is_set() and not printer.missed
