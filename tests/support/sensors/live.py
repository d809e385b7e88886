"""Driving a live sensor in a test."""

import contextlib
import time

from maoi.agent.sensors.live import open_live
from maoi.core.clock import MonotonicClock
from maoi.core.settings.sensors import SensorSettings
from support.waiting import wait_until


@contextlib.contextmanager
def running(modality, source, store=None, **settings):
    sensor = open_live(modality, source, SensorSettings(**settings), store)
    sensor.start(MonotonicClock())
    with contextlib.closing(sensor):
        yield sensor


def read(sensor):
    return sensor.read(time.monotonic())


def health(sensor):
    return sensor.health(time.monotonic())


def next_sample(sensor):
    try:
        return wait_until(lambda: read(sensor), 40)
    except AssertionError:
        raise AssertionError(f"no sample; {health(sensor)}") from None


def until_state(sensor, state):
    return wait_until(lambda: (now := health(sensor)).state == state and now, 40)


class Everything:
    """A store that keeps every delivery."""

    is_full = True

    def __init__(self):
        self.items = []

    def push(self, item, time_s):
        self.items.append(item)

    def clear(self):
        pass
