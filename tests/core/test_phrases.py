import pytest

from maoi.core.phrases import Narrator, listed, significant, sure_label
from maoi.core.types.results import ImageOutput
from support.records import PERSON, event


@pytest.mark.parametrize(
    ("counts", "text"),
    [
        ({}, ""),
        ({"person": 0, "car": 1}, "a car"),
        ({"cup": 1, "person": 14, "skis": 1}, "14 people, a cup and a pair of skis"),
        ({"bus": 2, "umbrella": 1}, "2 buses and an umbrella"),
        (
            {"sheep": 5, "bench": 4, "knife": 3, "scissors": 2},
            "5 sheep, 4 benches, 3 knives and 2 pairs of scissors",
        ),
        (
            dict.fromkeys(["cat", "dog", "cow", "car", "bed", "tv"], 2),
            "2 cats, 2 dogs, 2 cows, 2 cars and 4 more",
        ),
    ],
)
def test_counts_read_as_a_person_says_them(counts, text):
    assert listed(counts) == text


@pytest.mark.parametrize(
    ("label", "confidence", "shown"),
    [("alp", 0.44, None), ("swab", 0.85, None), ("zebra", 0.99, "zebra"), (None, None, None)],
)
def test_a_guess_is_no_label(label, confidence, shown):
    assert sure_label(ImageOutput(label=label, confidence=confidence)) == shown


def test_a_story():
    story = {
        'heard "stop"': event("command", "stop"),
        "a person appeared in the middle": event("object", "person", 2, 2, box=PERSON),
        'a person entered "door"': event("object", "person", 3, 3, zone="door"),
        'a person left "door", after 4 s': event("object", "person", 7.2, 3, "end", zone="door"),
        "lost sight of a person: camera lost": event("object", "person", 9, 2, "end", cause="camera lost"),
        "the radar senses someone": event("presence", "presence", 10, 4),
        "the radar senses nobody, after 10 min": event("presence", "presence", 610, 4, "end"),
        "gate: now open": event("state", "open", 611, 5, zone="gate"),
        None: event("state", "open", 612, 5, "end", zone="gate", cause="run ended"),
        "a car left": event("object", "car", 613, 6, "end"),
        "a dog appeared": event("object", "dog", 614, 7),
        "a dog left, after under a second": event("object", "dog", 614, 7, "end"),
    }
    assert list(map(Narrator().say, story.values())) == list(story)


@pytest.mark.parametrize(
    ("cause", "text"),
    [(None, None), ("recording ended", None), ("camera lost", "gate is unknown: camera lost")],
)
def test_a_state_ends_in_silence_unless_it_is_lost(cause, text):
    assert Narrator().say(event("state", "open", phase="end", zone="gate", cause=cause)) == text


def test_rounded_numbers_have_no_exponent():
    assert [significant(value, 2) for value in (604, 86_400, 1.0, 0.0526)] == ["600", "86000", "1", "0.053"]
