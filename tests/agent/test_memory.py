import gc
import weakref

import pytest

import maoi
from maoi import sample_data
from maoi.agent import memory


class Stream:
    """As a sound library's: its callback refers back to it."""

    def __init__(self):
        self.callback = lambda: self


@pytest.fixture
def no_automatic_collections():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_automatic_collections")
@pytest.mark.parametrize(("every_s", "is_freed"), [(0, True), (3600, False)])
def test_a_running_agent_frees_the_cycle_of_a_long_lived_stream(monkeypatch, every_s, is_freed):
    monkeypatch.setattr(memory, "TIDY_EVERY_S", every_s)
    monkeypatch.setattr(memory, "_MAX_CPU_SHARE", float("inf"))
    sensors = {"camera": "off", "mic": "off", "radar": str(sample_data.RADAR)}
    updates = maoi.Agent(maoi.load_settings(overrides={"sensors": sensors}), fast=True).run(updates=3)
    next(updates)
    stream = Stream()
    gc.collect()  # it has now lived long enough to count as old
    closed = weakref.ref(stream)
    del stream
    next(updates)
    assert (closed() is None) == is_freed
    updates.close()


def test_the_programs_own_objects_can_be_collected_after_a_run():
    stream = Stream()
    closed = weakref.ref(stream)
    with memory.tidying():
        del stream
    gc.collect()
    assert closed() is None
