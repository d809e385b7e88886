import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maoi.agent.sensors.live.signal.lines import MAX_LINE_BYTES, LineParser


def parsed(text, wanted=None, parser=None):
    parser = parser or LineParser(wanted)
    data = text.encode() if isinstance(text, str) else text
    frames = [frame for at in range(0, len(data), 3) for frame in parser.feed(data[at : at + 3])]
    return [(frame.columns, frame.points.tolist()) for frame in frames + parser.finish()]


@pytest.mark.parametrize(
    "text",
    [
        "temp,hum\n21.5,-4\n",
        '\ufeff"temp", "hum"\r\n"21.5", "-4"\r\n',
        "Booting v2\n# a note\n\ntemp;hum\r21,5;−4\r",
        "temp\thum\n2.15e1\t-4",
        "temp hum\n 21.5   -4 \n",
        "time,temp,place,hum\n2026-01-02T03:04:05,21.5,hall,-4\n",
        "Time (ms),temp,hum,\n1200,21.5,-4,\n",
        "temp:21.5,hum:-4\n",
        "t=17 temp=21.5 hum=-4\n",
        "temp: 21.5 C\thum: -4 %\n",
        "temp=21,5; hum=-4\n",
        '{"timestamp": 1.7e9, "id": "a", "temp": 21.5, "hum": -4}\n',
    ],
)
def test_the_usual_ways_to_print_two_values(text):
    assert parsed(text) == [(("temp", "hum"), [[21.5, -4]])]


@pytest.mark.parametrize(
    ("text", "wanted", "columns", "values"),
    [
        ("7\n", None, ("value1",), [7]),
        ("[1, 2]\n", None, ("value1", "value2"), [1, 2]),
        ("5,1,2\n", ("time", "a", "b"), ("a", "b"), [1, 2]),
        ("a,B,c\n1,2,3\n", ("c", "b"), ("c", "b"), [3, 2]),
        ("a,a\n1,2\n", None, ("a", "a2"), [1, 2]),
        ('{"acc": {"x": 1}, "g": [2, 3], "on": true}\n', None, ("acc.x", "g.1", "g.2", "on"), [1, 2, 3, 1]),
    ],
)
def test_columns_are_named_or_picked(text, wanted, columns, values):
    assert parsed(text, wanted) == [(columns, [values])]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("[[1, 2], [3, 4]]\n[]\n[[5, 6]]\n", None),
        (
            '{"points": [{"x": 1, "y": 2, "snr": 9}, {"Y": 4, "X": 3}]}\n{"points": []}\n'
            '[{"x": 5, "y": 6}]\n',
            None,
        ),
        ("frame,x,y\n8,1,2\n8,3,4\n9,,\n0,5,6\n", None),
        ("8,1,2\n8,3,4\n9,,\n0,5,6\n", ("frame", "x", "y")),
    ],
)
def test_point_clouds(text, wanted):
    assert parsed(text, wanted) == [(("x", "y"), points) for points in ([[1, 2], [3, 4]], [], [[5, 6]])]


@pytest.mark.parametrize(
    "bad", ["3", "3,4,5", "nan,4", "3,1e99", "3,", "3,\0", '{"a": 3', '{"a": null, "b": 4}', "[" * 2000]
)
def test_a_bad_line_is_counted_and_the_next_is_read(bad):
    parser = LineParser()
    assert parsed(f"a,b\n1,2\n{bad}\n5,6\n", parser=parser) == [
        (("a", "b"), [[1, 2]]),
        (("a", "b"), [[5, 6]]),
    ]
    assert parser.broken_frames == 1
    assert "cannot use the line" in parser.problem


def test_chatter_does_not_rename_the_columns():
    assert {columns for columns, _ in parsed("a,b\n1,2\nError, retrying\n" + "3,4\n" * 5)} == {("a", "b")}


def test_a_lasting_change_of_columns_is_followed():
    assert parsed("1\n" + "2,3\n" * 3)[1:] == [(("value1", "value2"), [[2, 3]])]


def test_after_a_reconnection_the_cut_line_is_dropped_and_the_header_kept():
    parser = LineParser()
    parser.feed(b"a,b\n10,20\n1")
    parser.restart()
    assert parsed("0,20\n30,40\n", parser=parser) == [(("a", "b"), [[30, 40]])]


def test_an_endless_line_is_dropped():
    parser = LineParser()
    assert parser.feed(b"1" * (MAX_LINE_BYTES + 1)) == []
    assert "limit" in parser.problem
    assert parsed("11\n2\n", parser=parser) == [(("value1",), [[2]])]


def test_a_missing_column_names_the_setting():
    parser = LineParser(("depth",))
    assert parsed("a,b\n1,2\n", parser=parser) == []
    assert "sensors.radar_columns asks for 'depth', and it has a, b" in parser.problem


PIECES = [
    *'\n\n,,;\t :="[]{}-.e19xy',
    "frame",
    "frame,x,y\n",
    '"points"',
    "NaN",
    "9" * 400,
    "true",
    "null",
    "é",
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([None, ("x", "y"), ("frame", "x", "y")])
)
def test_no_text_raises_or_gives_a_value_that_is_not_finite(pieces, wanted):
    for columns, points in parsed("".join(pieces), wanted):
        assert np.isfinite(points).all()
        assert all(len(point) == len(columns) for point in points)
