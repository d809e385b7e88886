"""The sound watcher: what it cuts from made-up sound, and what it tells of real words."""

import numpy as np
import pytest

from maoi.agent.watching.sound import sound_watcher
from maoi.agent.watching.sound.bursts import Utterances, Words
from maoi.agent.watching.sound.listener import Listener
from maoi.agent.watching.watcher import Urgency
from maoi.core.settings import Settings
from maoi.core.types.results import AudioOutput, NetworkIdentity
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.loading import Networks
from maoi.models.speech.rooms import in_room, room_response
from support.models.speech import RATE_HZ, pocketsphinx, sample_window, white_noise

# From sample_data/README.md: each word is centred in a window of 2 s.
SAMPLE_COMMANDS = {"go": 2, "left": 4, "stop": 6, "yes": 24, "right": 26, "no": 28}


@pytest.fixture(scope="module")
def networks():
    return Networks.load(Settings().models, ["ds2"])


def hums(*spans_s, duration_s=8, noise=0.001):
    """A vowel-like tone from each start to each end, at an optional level."""
    samples = white_noise(noise, duration_s)
    for start_s, end_s, *level in spans_s:
        span = np.arange(int(start_s * RATE_HZ), int(end_s * RATE_HZ))
        samples[span] += (level[0] if level else 0.1) * np.sin(2 * np.pi * 500 * span / RATE_HZ)
    return samples


def looks_at(watcher, samples, start_s=0.0, step_s=None):
    """Each look and when it was asked for. The watcher is woken when it asks, or every `step_s`."""
    heard = 0
    while heard < len(samples):
        fresh = samples[heard:][: round((step_s or watcher.period_s) * RATE_HZ)]
        now_s = start_s + (heard + len(fresh)) / RATE_HZ
        watcher.watch(AudioSample(fresh, start_s + heard / RATE_HZ), now_s)
        heard += len(fresh)
        while look := watcher.next_look(now_s, Urgency.COMMAND):
            yield look, now_s


def ends_s(watcher, samples, **options):
    return [look.note.end_s for look, _ in looks_at(watcher, samples, **options)]


def told(networks, samples, **options):
    watcher = sound_watcher(Settings(), networks)
    return [
        (change, now_s)
        for look, now_s in looks_at(watcher, samples, **options)
        for change in watcher.answer(look, networks.run(look.network, look.sample), now_s)
    ]


@pytest.mark.parametrize(("gain", "noise"), [(1, 0), (0.03, 0), (1, 0.01)])
def test_the_samples_six_commands_are_told_just_after_they_are_said(networks, gain, noise):
    changes = told(networks, gain * sample_window(0, 30) + white_noise(noise, 30))
    assert [change.label for change, _ in changes] == list(SAMPLE_COMMANDS)
    for change, told_s in changes:
        assert (change.kind, change.phase) == ("command", "start")
        assert 0.05 < change.at_s - SAMPLE_COMMANDS[change.label] < 0.4
        assert 0 < told_s - change.at_s < 0.5
        assert 0.5 < change.score <= 1


def test_a_faint_microphone_on_a_drifting_offset_changes_nothing(networks):
    samples = 1e-3 * sample_window(0, 8) + np.linspace(-0.06, -0.05, 8 * RATE_HZ, dtype="f")
    assert [change.label for change, _ in told(networks, samples)] == ["go", "left", "stop"]


def test_most_commands_are_told_in_rooms_over_quieter_talk(networks):
    words, talk = sample_window(0, 7), np.resize(sample_window(7.3, 1.5), 7 * RATE_HZ)
    talk *= sample_window(3.8, 0.4).std() / talk.std() * 10 ** (-18 / 20)
    rooms = [room_response(np.random.default_rng(seed)) for seed in range(3)]
    heard = [change for room in rooms for change, _ in told(networks, in_room(words + talk, room))]
    assert sum(abs(change.at_s - SAMPLE_COMMANDS.get(change.label, -9)) < 1 for change in heard) >= 8  # of 9
    assert not any(told(networks, in_room(talk, room)) for room in rooms)


def test_a_command_inside_a_sentence_is_none(networks):
    sentence = pocketsphinx("cards/001.wav")
    loud = np.flatnonzero(np.abs(sentence) > 0.1 * np.abs(sentence).max())
    sentence, stop, quiet = sentence[loud[0] : loud[-1]], sample_window(5.7, 0.6), np.zeros(RATE_HZ, "f")
    sentence = sentence * stop.std() / sentence.std()
    assert [c.label for c, _ in told(networks, np.concatenate([sentence, quiet, stop, quiet]))] == ["stop"]
    assert told(networks, np.concatenate([quiet, sentence, stop, quiet])) == []
    assert told(networks, np.concatenate([quiet, stop, sentence, quiet])) == []


def test_the_watcher_suits_the_network(networks):
    assert sound_watcher(Settings(), networks).commands[:2] == ("yes", "no")
    sentence = hums((1, 4))
    for trained, kinds, looks in ((True, ("command",), 1), (False, (), 0)):
        identity = NetworkIdentity(model="letters", weights="0", trained=trained)
        watcher = sound_watcher(Settings(), Networks({"ds2": object()}, {"ds2": identity}))
        assert (watcher.commands, watcher.kinds, len(ends_s(watcher, sentence))) == ((), kinds, looks)


@pytest.mark.parametrize(
    ("spans_s", "expected_s"),
    [
        ([(2, 2.4)], [2.4]),
        ([(0.1, 0.5)], [0.5]),
        ([(2, 2.2), (2.35, 2.6)], [2.6]),  # the closure inside a word
        ([(n, n + 0.4) for n in range(1, 7)], [n + 0.4 for n in range(1, 7)]),  # commands in a row
        ([(2, 2.4, 0.003)], [2.4]),  # a quiet word
        ([(2, 2.4, 0.3), (2.4, 2.9, 0.01)], [2.4]),  # with an echo
        ([(2, 2.02)], []),  # a click
        ([(2, 3.4)], []),
        ([(2, 8)], []),  # a fan starts
        ([(2, 8, 0.01), (5, 5.4)], [5.4]),
        ([(start_s, start_s + 0.25) for start_s in np.arange(1, 6, 0.45)], []),  # syllables
        ([(n, n + 0.25, 0.08 if n == 4 else 0.05) for n in np.arange(1, 7, 0.5)], []),  # one is stressed
        ([(n, n + 0.25, 0.2 if n == 4 else 0.05) for n in np.arange(1, 7, 0.5)], [4.25]),  # one is far louder
    ],
)
def test_only_a_burst_like_a_word_gets_a_look(spans_s, expected_s):
    assert ends_s(Listener(Words()), hums(*spans_s)) == pytest.approx(expected_s, abs=0.05)


@pytest.mark.parametrize("cutter", [Words, Utterances])
def test_how_the_sound_is_delivered_does_not_matter(cutter):
    samples = sample_window(0, 12)
    expected = [look.sample for look, _ in looks_at(Listener(cutter()), samples)]
    assert len(expected) >= 3
    for step_s in (0.013, 0.1, 3):
        found = [look.sample for look, _ in looks_at(Listener(cutter()), samples, step_s=step_s)]
        assert [sample.start_s for sample in found] == pytest.approx([sample.start_s for sample in expected])
        assert all(np.array_equal(a.samples, b.samples) for a, b in zip(found, expected, strict=True))


@pytest.mark.parametrize("start_s", np.arange(2, 2.5, 0.07))
def test_it_sleeps_long_and_still_wakes_when_a_word_is_due(start_s):
    watcher = Listener(Words())
    ((_, asked_s),) = looks_at(watcher, hums((start_s, start_s + 0.2), duration_s=4))
    assert 0.35 < asked_s - (start_s + 0.2) < 0.5
    assert watcher.period_s >= 0.5


def test_any_sound_is_cut_in_order_and_never_twice():
    for seed in range(8):
        random = np.random.default_rng(seed)
        lengths = (RATE_HZ * random.exponential(0.35, 60)).astype(int)
        levels = np.repeat(10 ** random.uniform(-4, -0.5, 60) * (random.random(60) < 0.6), lengths)
        samples = (levels * random.standard_normal(len(levels))).astype(np.float32)
        samples[random.integers(len(samples), size=3)] = np.nan, np.inf, -np.inf
        for cutter in (Words(), Utterances()):
            looks = [look for look, _ in looks_at(Listener(cutter), samples)]
            assert all(np.isfinite(look.sample.samples).all() for look in looks)
            assert (np.diff([look.note.end_s for look in looks]) > 0.08).all()


def test_lost_sound_does_not_turn_part_of_a_sentence_into_a_word():
    watcher = Listener(Words())
    assert ends_s(watcher, hums((1.7, 2), duration_s=2)) == []
    assert ends_s(watcher, hums((0.1, 0.5), (2, 2.4)), start_s=3) == pytest.approx([5.4], abs=0.05)


def test_repeated_sound_is_heard_once():
    watcher, samples = Listener(Words()), hums((1, 1.4), (3, 3.4))
    assert len(ends_s(watcher, samples[: 2 * RATE_HZ])) == 1
    assert ends_s(watcher, samples) == pytest.approx([3.4], abs=0.05)


def test_times_follow_a_drifting_clock():
    watcher, samples = Listener(Words()), hums((6.2, 6.6))
    found = [
        end_s
        for n in range(8)
        for end_s in ends_s(watcher, samples[n * RATE_HZ :][:RATE_HZ], start_s=n * 1.05)
    ]
    assert found == pytest.approx([6.6 + 7 * 0.05], abs=0.06)


def test_a_word_is_not_looked_at_late_or_after_its_sensor_was_lost():
    for wait_s, is_lost, is_wished in ((1, False, True), (10, False, False), (1, True, False)):
        watcher = Listener(Words())
        watcher.watch(AudioSample(hums((1, 1.4), duration_s=2), 0), 2)
        if is_lost:
            watcher.forget()
        assert bool(watcher.next_look(2 + wait_s, Urgency.KNOWN)) == is_wished


def test_dropped_words_are_a_problem_for_ten_minutes():
    watcher = Listener(Words())
    watcher.watch(AudioSample(hums((1, 1.4), (3, 3.4), (5, 5.4)), 0), 20)
    assert "command may be missed" in watcher.problem
    watcher.watch(None, 621)
    assert watcher.problem is None


@pytest.mark.parametrize(
    ("output", "labels"),
    [
        (AudioOutput(text="go", score=0.99), ["go"]),
        (AudioOutput(text="go"), ["go"]),
        (AudioOutput(text="go", score=0.2), []),
        (AudioOutput(text="go left", score=0.99), []),
        (AudioOutput(text=""), []),
        (AudioOutput(text=None, untrained=True), []),
        (None, []),
    ],
)
def test_only_one_sure_word_is_told(output, labels):
    watcher = Listener(Words())
    ((look, now_s),) = looks_at(watcher, hums((1, 1.4), duration_s=3))
    assert [change.label for change in watcher.answer(look, output, now_s)] == labels


@pytest.mark.parametrize(
    ("spans_s", "score", "count"),
    [
        ([(4.7, 5.1)], 0.95, 1),
        ([(4.7, 5.1)], 0.6, 0),
        ([(4.0, 4.4)], 0.95, 0),
        ([(4.7, 5.1), (5.7, 7.5)], 0.95, 0),
    ],
    ids=["long pauses", "unsure", "a short pause before", "the talk goes on"],
)
def test_a_word_just_after_talk_must_meet_more(spans_s, score, count):
    output = AudioOutput(text="no", score=score)
    talk = [(start_s, start_s + 0.3) for start_s in (1, 1.4, 1.8, 2.2, 2.6, 3)]
    for before, expected in (([], 1), (talk, count)):
        watcher = Listener(Words())
        looks = looks_at(watcher, hums(*before, *spans_s))
        assert sum(len(watcher.answer(look, output, now_s)) for look, now_s in looks) == expected


@pytest.mark.parametrize(("level", "least_score"), [(0.08, 0.67), (0.2, 0.4)])
def test_the_less_a_burst_stands_over_talk_the_surer_the_network_must_be(level, least_score):
    """At 4.1 dB, the score lies about halfway from 0.95 at 2 dB to 0.4 at 6 dB."""
    levels = {3.5: 0.02, 4: level, 4.5: 0.02}
    talk = hums(*[(n, n + 0.25, levels.get(n, 0.05)) for n in np.arange(1, 7, 0.5)])
    ((look, _),) = looks_at(Listener(Words()), talk)
    assert look.note.least_score == pytest.approx(least_score, abs=0.03)


@pytest.mark.parametrize(("level", "count"), [(0.02, 0), (0.1, 1)])
def test_an_unsure_word_in_a_lull_must_stand_over_the_rooms_usual_noise(level, count):
    watcher = Listener(Words())
    ((look, now_s),) = looks_at(watcher, hums((0, 5, 0.012), (6, 6.4, level), noise=0.005))
    assert len(watcher.answer(look, AudioOutput(text="up", score=0.6), now_s)) == count


@pytest.mark.parametrize(("earlier", "level", "count"), [("", 0.2, 0), ("", 0.6, 1), ("go", 0.2, 1)])
def test_a_word_no_louder_than_the_talkers_own_stresses_is_not_told(earlier, level, count):
    levels = {4: 0.2, 8: 0.2, 12: level}
    talk = hums(*[(n, n + 0.25, levels.get(n, 0.05)) for n in np.arange(1, 14, 0.5)], duration_s=15)
    watcher = Listener(Words())
    texts = zip(looks_at(watcher, talk), (earlier, earlier, "go"), strict=True)
    changes = [
        watcher.answer(look, AudioOutput(text=text, score=0.99), now_s) for (look, now_s), text in texts
    ]
    assert len(changes[-1]) == count


def test_utterances_are_handed_over_whole_and_endless_talk_is_cut_without_overlap():
    watcher = Listener(Utterances())
    syllables = [(start_s, start_s + 0.3) for start_s in (1, 1.5, 2.2, *np.arange(4, 38, 0.5))]
    looks = [look for look, _ in looks_at(watcher, hums(*syllables, duration_s=40))]
    first, *rest = [(look.sample.start_s, look.sample.start_s + look.sample.duration_s) for look in looks]
    assert first == pytest.approx((0.7, 2.8), abs=0.05)
    for start_s, end_s in syllables[3:]:
        assert sum(a < end_s - 0.03 and start_s + 0.03 < b for a, b in rest) == 1
    assert max(end_s - start_s for start_s, end_s in rest) < 16
    (change,) = watcher.answer(looks[0], AudioOutput(text="Turn it off."), 4)
    assert (change.label, change.score, change.at_s) == ("Turn it off.", None, pytest.approx(2.5, abs=0.05))


@pytest.mark.parametrize(
    ("spans_s", "changed_s"),
    [([], -np.inf), ([(2, 2.4, 0.003)], 2.4), ([(2, 8)], 3.5)],
    ids=["steady noise", "a quiet word", "a fan becomes the floor"],
)
def test_it_notes_when_sound_last_rose(spans_s, changed_s):
    watcher = Listener(None)
    assert ends_s(watcher, hums(*spans_s)) == []
    assert watcher.changed_s == pytest.approx(changed_s, abs=0.1)


@pytest.mark.parametrize(("text", "is_told"), [("stop", False), ("kitchen", True)])
def test_two_syllables_are_no_default_command(text, is_told):
    watcher = Listener(Words())
    ((look, now_s),) = looks_at(watcher, hums((2, 2.2), (2.35, 2.6)))
    assert bool(watcher.answer(look, AudioOutput(text=text), now_s)) == is_told
