"""A microphone that real PortAudio records from: a private PulseAudio server behind an ALSA device."""

import contextlib
import ctypes.util
import os
import shutil
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from support.waiting import wait_until

NAME = "virtual_mic"
TONE_HZ = 1000
_BLOCK_S = 0.02


class VirtualMic:
    """Put `.environment` into the process that records; there the device is called `NAME`.

    It plays `sound`, (samples, channels) at `rate_hz`, in a loop: by default a tone of amplitude 0.5 on the
    first channel only.
    `stall()` leaves it open and silent, `cut()` takes it away, `restore()` undoes both.
    """

    def __init__(self, rate_hz=48_000, channels=2, sound=None):
        plugins = [*Path("/usr/lib").glob("*/alsa-lib/*pcm_pulse.so")]
        if not (shutil.which("pulseaudio") and plugins and ctypes.util.find_library("portaudio")):
            pytest.skip("needs pulseaudio, libasound2-plugins and libportaudio2")
        if sound is None:
            sound = np.zeros((rate_hz, channels))
            sound[:, 0] = 0.5 * np.sin(2 * np.pi * TONE_HZ * np.arange(rate_hz) / rate_hz)
        self._sound = (np.asarray(sound) * 32767).astype("<i2")
        self._rate_hz, self._channels = rate_hz, channels
        self._folder = Path(tempfile.mkdtemp(prefix="mic"))  # a socket's path must be short
        self._flowing = threading.Event()
        self._server = None
        config = self._folder / "alsa.conf"
        # PortAudio 19.6 aborts if every device that ALSA names is usable, hence the absent one.
        config.write_text(
            f'pcm.{NAME} {{ type pulse server "unix:{self._folder}/socket" device "mic" }}\n'
            "pcm.absent { type null no_such_key 0 }\n"
        )
        (self._folder / "client.conf").write_text("autospawn = no\nenable-shm = no\n")
        self.environment = {
            "ALSA_CONFIG_PATH": str(config),
            "PULSE_SERVER": f"unix:{self._folder}/socket",
            "PULSE_CLIENTCONFIG": str(self._folder / "client.conf"),
            "PULSE_COOKIE": str(self._folder / "cookie"),
        }

    def __enter__(self):
        self.restore()
        return self

    def __exit__(self, *error):
        self.cut()
        shutil.rmtree(self._folder)

    def stall(self):
        self._flowing.clear()

    def restore(self):
        self._flowing.set()
        if self._server is not None:
            return
        pipe, socket = self._folder / "pipe", self._folder / "socket"
        for leftover in (pipe, socket):
            leftover.unlink(missing_ok=True)
        source = f"source_name=mic file={pipe} format=s16le rate={self._rate_hz} channels={self._channels}"
        command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"]
        command += [
            "--disable-shm",
            "--realtime=no",
            "--high-priority=no",
            "-L",
            f"module-pipe-source {source}",
        ]
        command += [
            "-L",
            f"module-native-protocol-unix socket={socket} auth-anonymous=1 auth-cookie-enabled=0",
        ]
        home = {name: str(self._folder) for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME")}
        self._server = subprocess.Popen(
            command, env={"PATH": os.environ["PATH"], **home}, stderr=subprocess.DEVNULL
        )
        wait_until(socket.exists)
        self._player = threading.Thread(target=self._play, args=(self._server, pipe), daemon=True)
        self._player.start()

    def cut(self):
        server, self._server = self._server, None
        if server is not None:
            server.kill()
            server.wait()
            self._player.join()

    def _play(self, server, pipe):
        count, at, due_s = round(_BLOCK_S * self._rate_hz), 0, time.monotonic()
        descriptor = os.open(pipe, os.O_RDWR | os.O_NONBLOCK)
        while self._server is server:
            due_s += _BLOCK_S
            time.sleep(max(0.0, due_s - time.monotonic()))
            if self._flowing.is_set():
                with contextlib.suppress(BlockingIOError):
                    os.write(
                        descriptor, self._sound.take(range(at, at + count), axis=0, mode="wrap").tobytes()
                    )
                    at = (at + count) % len(self._sound)
        os.close(descriptor)
