"""The real `maoi serve`, in a process of its own."""

import os
import socket
import subprocess
import sys
import tempfile

import httpx

from support.waiting import free_port, wait_until


class Server:
    """`with Server("--set", "server.max_queue=2") as server:`, then `.url`, `.kill()` and `.start()`.

    It comes back on the same port. `.log` is what it has printed, and `.view()` its fleet as JSON.
    """

    def __init__(self, *arguments, env=None, cwd=None):
        self.port = free_port()
        self.url = f"{'https' if '--tls-cert' in arguments else 'http'}://127.0.0.1:{self.port}"
        self.process = None
        self._arguments, self._cwd = arguments, cwd
        self._env = {name: value for name, value in os.environ.items() if name != "MAOI_TOKEN"} | (env or {})

    def __enter__(self):
        self._output = tempfile.TemporaryFile("a+b")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self._output.close()

    @property
    def log(self):
        return os.pread(self._output.fileno(), 1 << 24, 0).decode(errors="replace")

    def start(self, wait=True):
        command = [sys.executable, "-m", "maoi", "serve", "--port", self.port, *self._arguments]
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=self._output, stderr=self._output, env=self._env, cwd=self._cwd
        )
        if wait:
            wait_until(self._listens, timeout_s=400)  # on a cold cache it exports and calibrates first

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        """As a service manager would. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def view(self):
        return httpx.get(f"{self.url}/fleet/view", trust_env=False, timeout=60).raise_for_status().json()

    def _listens(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
