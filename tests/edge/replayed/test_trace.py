import bisect
import random

import pytest

from maoi.core.errors import InputError
from maoi.edge.replayed.trace import read_trace


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "link.txt").write_text(text)
        return read_trace(tmp_path / "link.txt")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0\t1.0\n2\t0\n4\t4\n",
        "100 1\n102 0\n104 4",
        "time (s);Mbit/s\n0,0;1,0\n2,0;0,0\n4,0;4,0\n",
        "Mbps,cell,Time\n1,a,0\n0,a,2\n4,b,4\n",
    ],
)
def test_rates_hold_until_the_next_row_and_start_again(read, text):
    trace = read(text)
    assert (trace.length_s, trace.carried_bits(6)) == pytest.approx((6, 10e6))
    assert trace.sent_s(0.5, 1e6) == pytest.approx(1.5)
    assert trace.sent_s(1.5, 0.5e6) == pytest.approx(2)  # and not after the dead stretch
    assert trace.sent_s(1.5, 2.5e6) == pytest.approx(4.5)
    assert trace.sent_s(3, 0) == 3
    assert trace.sent_s(65, 15e6) == pytest.approx(73)


def test_packets_leave_as_in_a_queue_that_is_served_at_each_stamp(read):
    seeded = random.Random(0)
    stamps_ms = [0, *sorted(seeded.randrange(1, 500) for _ in range(300)), 500]
    trace = read("".join(f"{stamp}\n" for stamp in stamps_ms))
    chances_ms = [500 * lap + stamp for lap in range(6) for stamp in stamps_ms]
    for _ in range(200):
        start_ms, packets = seeded.randrange(1, 1000), seeded.randrange(1, 600)
        last_ms = chances_ms[bisect.bisect_right(chances_ms, start_ms) + packets - 1]
        assert 1000 * trace.sent_s(start_ms / 1000, 12_000 * packets - 1) == pytest.approx(
            last_ms - 0.5, abs=0.5
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1\n1 2\n0.5 2\n", "line 3: its time is before"),
        ("0 1\n1 -2\n2 1\n", "line 2: not 0 to 100,000 Mbit/s"),
        ("0 1\n1 fast\n2 1\n3 1\n", "line 2"),
        ("0 1\n1 nan\n2 1\n", "line 2"),
        ("0 1\n1\n2 1\n", "line 2"),
        ("0 1\n1 1\n1700000000 1\n", "line 3: more than 31 days"),
        ("0 0\n1 0\n", "never carries"),
        ("0 1\n", "line 1: a trace needs rows at two times"),
        ("time_s,kbit/s\n0,800\n1,900\n", "'kbit/s' is not in s or Mbit/s"),
        ("time_ms,mbps\n0,8\n1000,9\n", "'time_ms' is not in s"),
        ("1 2 3\n4 5 6\n", "3 columns"),
        ("1\n2\n2.5\n", "line 3: not a whole millisecond"),
        ("5\n7\n6\n", "line 3: its time is before"),
        ("0\n0\n", "line 2: the last packet"),
        ("", "is empty"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(read, text, words):
    with pytest.raises(InputError, match=f"link.txt.*{words}"):
        read(text)
