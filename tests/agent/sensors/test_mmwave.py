import csv
import random
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.mmwave import MAGIC, UartParser, read_config
from maoi.agent.sensors.mmwave.parser import MAX_FRAME_BYTES
from maoi.core.errors import InputError
from support.sensors.pty_radar import CFG, point_frame, ti_frame

SCALES = struct.pack("<5f", 0.01, 0.01, 0.5, 0.25, 1)
# A frame of each dialect, and its one point worked out by hand.
DIALECTS = {
    "sdk3": (point_frame([[1, 2, 3, -4]]), [1, 2, 3, -4]),
    "sdk2": (
        ti_frame([(1, struct.pack("<2HHhH3h", 1, 9, 0, -2, 0, 512, -256, 0))], 0x02010004),
        [1, -0.5, 0, -0.25],
    ),
    "1443": (
        ti_frame([(1, struct.pack("<2HHhH3h", 1, 7, 0, 8, 0, 128, 256, 64))], 0x01020005, 0xA1443),
        [1, 2, 0.5, 1],
    ),
    "1020": (
        ti_frame([(1010, bytes(112)), (1020, SCALES + struct.pack("<2bh2H", 50, -100, 3, 8, 0))]),
        [-1.476921, 0.948320, 0.958851, 1.5],
    ),
    "1000": (ti_frame([(1000, struct.pack("<4f", 2, -1, 0.5, 1.5))]), [-1.476921, 0.948320, 0.958851, 1.5]),
    "tracks": (ti_frame([(1010, struct.pack("<I6f84x", 7, 3, 4, 0, 0, 1, 0))]), [3, 4, 0, 0.8]),
    "301": (
        ti_frame([(301, struct.pack("<4f2H4h2B", 0.5, 0.25, 1, 1, 1, 0, 2, 4, -6, 8, 0, 0))], 0x05040001),
        [1, 2, -3, 2],
    ),
}


def parsed(data, chunk=None, parser=None):
    parser, chunk = parser or UartParser(0.125), chunk or len(data) or 1
    frames = [frame for at in range(0, len(data), chunk) for frame in parser.feed(data[at : at + chunk])]
    return [frame.points for frame in frames + parser.finish()]


@pytest.mark.parametrize("chunk", [1, 7, None])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_its_point_however_the_bytes_are_cut(dialect, chunk):
    frame, point = DIALECTS[dialect]
    assert np.concatenate(parsed(frame * 3, chunk)) == pytest.approx(np.array([point] * 3), abs=1e-5)


def test_a_tracker_is_believed_when_it_sends_no_points_and_when_it_sends_no_list():
    track, points = (1010, struct.pack("<I6f84x", 7, 3, 4, 0, 0, 0, 0)), (1020, SCALES + bytes(8))
    tlvs = [[points, track], [track, (1021, b"\1\0\0\0")], [points, (1021, bytes(4))], []]
    frames = UartParser().feed(b"".join(map(ti_frame, tlvs)))
    assert [(len(frame.points), frame.tracks.tolist(), frame.present) for frame in frames] == [
        (1, [[3, 4]], None),
        (0, [[3, 4]], True),
        (1, [], False),
        (0, [], None),
    ]


def test_side_information_gives_each_point_its_snr():
    [frame] = UartParser().feed(ti_frame([(1, bytes(32)), (7, struct.pack("<4h", 100, 1, 200, 1))]))
    assert frame.strengths == pytest.approx([10, 100])


@pytest.mark.parametrize(
    ("tlvs", "points"), [([(1040, bytes(64))], 0), ([(2, bytes(64))], 20), ([(1010, bytes(72))], 0)]
)
def test_a_frame_that_is_not_understood_is_never_an_empty_room(tmp_path, tlvs, points):
    frame = ti_frame(tlvs)
    (tmp_path / "board.dat").write_bytes((frame[:28] + struct.pack("<I", points) + frame[32:]) * 5)
    with pytest.raises(InputError, match=f"5 broken.*TLV {tlvs[0][0]}"):
        open_signal(tmp_path / "board.dat")


def test_without_a_cfg_an_old_board_s_velocity_is_left_out():
    assert UartParser().feed(DIALECTS["sdk2"][0])[0].columns == ("x", "y", "z")


def test_a_capture_equals_what_its_authors_parsed(test_data):
    folder = test_data / "radar/layouts"
    with (folder / "uart_sdk3.6_xwr1843.authors.csv").open() as file:
        theirs = [[float(row[name]) for name in "xyzv"] for row in csv.DictReader(file)]
    ours = np.concatenate(parsed((folder / "uart_sdk3.6_xwr1843.dat").read_bytes(), 4096))
    assert np.array_equal(ours, np.array(theirs, np.float32))


def test_fixed_point_positions_have_the_published_mean(test_data):
    points = np.concatenate(parsed((test_data / "radar/layouts/uart_sdk2.1_awr1642.dat").read_bytes()))
    assert points[:, :2].mean(axis=0) == pytest.approx([1.4621, 3.6936], abs=1e-4)


def test_header_only_frames_are_consumed_as_frames_without_points():
    parser = UartParser()
    assert [frame.points.shape for frame in parser.feed(point_frame([]) * 2)] == [(0, 4), (0, 4)]
    assert parser.feed(b"") == []


@pytest.mark.parametrize("length", [0, 39, MAX_FRAME_BYTES, 2**32 - 1])
def test_a_nonsense_length_does_not_hold_up_the_next_frame(length):
    good = point_frame([[1, 2, 3, 4]])
    parser = UartParser()
    assert len(parser.feed(good[:12] + struct.pack("<I", length) + good[16:] + good)) == 1
    assert (parser.broken_frames, parser.skipped_bytes) == (1, len(good))


def test_any_run_of_lost_bytes_costs_only_its_own_frame():
    first, hurt, last = (point_frame([[number, 1, 1, 1]] * 3) for number in (1, 2, 3))
    for start in range(len(hurt)):
        for count in (1, 2, 7, 8, 9, 32):
            frames = parsed(first + hurt[:start] + hurt[start + count :] + last, chunk=5)
            assert [points[0, 0] for points in frames] == [1, 3], (start, count)


def check_survives(data, chunk):
    parser = UartParser(0.125)
    frames = parsed(data + point_frame([[7, 7, 7, 7]]) * 2, chunk, parser)
    assert all(points.dtype == np.float32 and (np.abs(points) < 1e4).all() for points in frames)
    assert frames[-1].tolist() == [[7, 7, 7, 7]]
    whole = parsed(data + point_frame([[7, 7, 7, 7]]) * 2)
    assert [points.tolist() for points in frames] == [points.tolist() for points in whole]


@pytest.mark.filterwarnings("error")
def test_fuzzed_frames_never_raise_and_the_parser_recovers():
    rng = random.Random(0)
    for _ in range(2000):
        data = bytearray(b"".join(frame for frame, _ in rng.choices(list(DIALECTS.values()), k=3)))
        for _ in range(rng.randint(1, 4)):
            at, junk = rng.randrange(len(data)), rng.choice([rng.randbytes(4), b"\xff" * 4, bytes(4), MAGIC])
            data[at : at + rng.choice([0, len(junk), len(junk), 20])] = junk[: rng.choice([0, 1, 8, 8])]
        check_survives(bytes(data), rng.randint(1, 200))


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.sampled_from([1, 7, 301, 1000, 1010, 1020, 1021]), st.binary(max_size=64)), max_size=3
    ),
    st.sampled_from([0x01020005, 0x03060000]),
)
def test_well_framed_nonsense_never_raises(tlvs, version):
    check_survives(ti_frame(tlvs, version), 13)


def test_noise_is_not_kept():
    parser = UartParser()
    parser.feed(random.Random(0).randbytes(100_000))
    assert parser.skipped_bytes >= 100_000 - len(MAGIC)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gbk"])
def test_a_cfg_gives_its_commands_rate_and_doppler_step(tmp_path, encoding):
    path = tmp_path / "board.cfg"
    path.write_text(CFG.replace("flushCfg", " flushCfg  % ±60°\n"), encoding, newline="\r\n")
    config = read_config(path)
    assert config.commands[:2] == ((2, "sensorStop"), (3, "flushCfg"))
    assert config.rate_hz == 20
    assert config.doppler_step_m_per_s == pytest.approx(0.003893 / (2 * 32 * 486.14e-6), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no frameCfg"),
        ("frameCfg 0 1 x 0 50", "line 1: frameCfg needs"),
        ("\nsensorStärt", "line 2: .*ASCII"),
        ("1,2\n" * 2001, "more than 2,000 commands"),
    ],
    ids=range(4),
)
def test_a_bad_cfg_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "board.cfg").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        read_config(tmp_path / "board.cfg")
