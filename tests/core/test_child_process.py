import os
import signal

import numpy as np
import psutil
import pytest

from maoi.core.child_process import started
from maoi.core.errors import MaoiError


def test_a_child_keeps_its_object_between_questions_and_after_an_error():
    with started("counting") as child:
        child.keep("collections:Counter", apples=2)
        child.call("update", apples=3)
        with pytest.raises(MaoiError, match="counting failed: AttributeError"):
            child.call("absent")
        assert child.call("most_common") == [("apples", 5)]
        assert child.call("os:getpid") != os.getpid()
    assert not psutil.pid_exists(child.pid)


def test_arrays_larger_than_a_pipe_go_both_ways_whatever_the_child_prints():
    values = np.arange(1_000_000)
    with started("flipping") as child:
        child.call("builtins:print", end="noise", flush=True)
        np.testing.assert_array_equal(child.call("numpy:flip", m=values), values[::-1])


def test_a_child_that_died_between_questions_is_explained():
    with started("waiting") as child:
        os.kill(child.call("os:getpid"), signal.SIGKILL)
        with pytest.raises(MaoiError, match="waiting failed: its process was killed"):
            child.call("os:getpid")
