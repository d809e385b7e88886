"""The real `maoi run` and `maoi serve` in real time, with a network camera, a microphone and a radar."""

import itertools
import signal
import sys

import av
import soundfile

from maoi import sample_data
from soak.checks.usage import usage_of
from soak.faults.schedule import edge_fault, sensor_fault
from soak.trial import Trial
from support.sensors.camera_server import CameraServer
from support.sensors.pty_radar import PtyRadar
from support.sensors.virtual_mic import NAME, VirtualMic
from support.services.proxy import Proxy
from support.services.server import Server

_SLOW_LINK_BPS = 8000
_LONG_OUTAGE_UPDATES = 30
_SERVER_KILLS_SHARE = 0.4  # of the run. After that one server stays, so that its growth can be seen
# So that a busy machine's server still answers in time.
_LENIENT = ("edge.deadline_s=6", "features.boxes_min_age_s=10")


class RealTrial(Trial):
    """Every update is meant for the edge, so the server is kept busy and each of its faults shows."""

    allowed_growth_mb = 20  # a network that runs here for the first time takes a step of its own

    def __init__(self, folder, max_updates, assignments=(), budget_w=1000, **options):
        super().__init__(folder, max_updates, **options)
        self._assignments, self._budget_w = list(assignments), budget_w
        self.usages["server"] = []

    def prepare(self, stack, assignments):
        camera = stack.enter_context(CameraServer(rate_hz=5, clip=_street()))
        mic = stack.enter_context(VirtualMic(16_000, 1, soundfile.read(sample_data.MIC, always_2d=True)[0]))
        radar = stack.enter_context(PtyRadar(self.folder))
        flags = [f"--set={assignment}" for assignment in self._assignments]
        self._server = server = stack.enter_context(Server(*flags, env=self.clock.environment))
        link = stack.enter_context(Proxy(server.port))

        sensors = {"image": ("camera", camera), "audio": ("microphone", mic), "signal": ("radar", radar)}
        self.sensors_cut, self.sensors_silent = (
            [
                sensor_fault(f"{name} {state}", modality, getattr(sensor, how), sensor.restore)
                for modality, (name, sensor) in sensors.items()
            ]
            for state, how in (("cut", "cut"), ("silent", "stall"))
        )
        self.server_killed = edge_fault("server killed", server.kill, self._start_server)
        self.server_frozen = edge_fault(
            "server frozen",
            lambda: server.process.send_signal(signal.SIGSTOP),
            lambda: server.process.send_signal(signal.SIGCONT),
        )
        self.link_slow = edge_fault("link slow", lambda: link.throttle(_SLOW_LINK_BPS), link.restore)
        self.link_cut = edge_fault("link cut", link.cut, link.restore)

        assignments += [f"sensors.{key}={value}" for key, value in radar.settings.items()]
        command = [
            sys.executable,
            "-m",
            "maoi",
            "run",
            "--json",
            "--events",
            "--camera",
            camera.url(),
            "--mic",
            NAME,
        ]
        command += ["--edge", link.url, "--place", "edge", "--power-budget", self._budget_w]
        return [*command, *(f"--set={each}" for each in assignments), *flags], mic.environment

    def stop_agent(self):
        self.agent.process.terminate()

    def end_round(self):
        self.usages["server"].append(usage_of(self._server.process.pid))
        super().end_round()

    def finish(self):
        findings = super().finish()
        if self._server.stop() not in (0, -signal.SIGTERM) or "Traceback" in self._server.log:
            findings.problems.append(f"the server did not run and end cleanly:\n{self._server.log[-2000:]}")
        return findings

    def _start_server(self):
        self.usages["server"].clear()
        self._server.start()


def _street():
    """The sample video, at half its size and rate."""
    with av.open(str(sample_data.CAMERA)) as video:
        frames = itertools.islice(video.decode(video=0), None, None, 2)
        return [frame.to_ndarray(width=320, height=240, format="rgb24") for frame in frames]


def real_time(folder, duration_s, tell, budget_w, assignments):
    """A long outage of the server, then rounds until the time is up: each fault alone, then several."""
    with RealTrial(folder, duration_s / 2 + 200, [*_LENIENT, *assignments], budget_w, tell=tell) as trial:
        trial.watched = ("presence", "object", "command")
        # An engine takes memory once for each new size of input. Short outages would spread that out.
        trial.endure(trial.server_killed, updates=_LONG_OUTAGE_UPDATES)
        while True:
            is_early = trial.time_s < _SERVER_KILLS_SHARE * duration_s
            server = trial.server_killed if is_early else trial.server_frozen
            sensors = trial.sensors_silent if len(trial.usages["agent"]) % 2 else trial.sensors_cut
            others = [trial.broker_killed, trial.disk_full, trial.clock_jumps]
            alone = [[fault] for fault in (*sensors, server, trial.link_slow, *others)]
            for faults in (*alone, [*sensors, trial.link_cut, *others]):
                if trial.time_s >= duration_s:
                    return trial.finish()
                trial.endure(*faults, updates=2)
            trial.let_updates_pass(3)
            trial.end_round()
