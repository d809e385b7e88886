import gc
import os
import platform
import subprocess
import sys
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


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
@pytest.mark.parametrize(("environment", "heaps"), [({}, 1), ({"MALLOC_ARENA_MAX": "3"}, 3)])
def test_threads_share_one_heap_unless_the_user_says_otherwise(environment, heaps):
    program = """
import ctypes, threading
from maoi.agent.memory import use_one_heap
use_one_heap()
together = threading.Barrier(5)
for _ in range(4):
    threading.Thread(target=lambda: [bytes(10_000), together.wait()]).start()
together.wait()
ctypes.CDLL(None).malloc_stats()
"""
    env = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"} | environment
    done = subprocess.run(
        [sys.executable, "-c", program], env=env, capture_output=True, text=True, check=True
    )
    assert done.stderr.count("Arena ") == heaps


def test_a_run_makes_no_view_that_would_grow_pythons_table_of_strings(monkeypatch):
    """NumPy's strided views intern strings at each call, and the table then doubles some hours into a run."""
    views = []
    monkeypatch.setattr("numpy.lib._stride_tricks_impl.as_strided", lambda *given, **_: views.append(given))
    settings = maoi.load_settings(overrides={"sensors": {"mic": str(sample_data.MIC)}})
    updates = list(maoi.Agent(settings, fast=True).run(updates=3))
    assert not views and all(update.outputs.audio and not update.errors for update in updates)
