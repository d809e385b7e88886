"""`maoi record --takes`, `maoi teach` on recordings, and the events that come of them."""

import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

from maoi import InputError, Settings
from maoi.agent.recording.takes import record_takes
from maoi.agent.watching.sound import taught_sound_watcher
from maoi.agent.watching.sound.recordings import is_clipped, read_recording
from maoi.agent.watching.sound.teaching import holds_sound, teach_sounds
from maoi.agent.watching.watcher import Urgency
from maoi.cli.shell import command_line
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.loading import Networks
from maoi.models.taught.taught_set import load_sets
from support.models.speech import RATE_HZ, sample_window, white_noise
from support.taught_sounds import lesson, recording

EXAMPLE = Path(__file__).parents[2] / "formats" / "taught-sounds-v1.json"
QUIET = white_noise(3e-4, 2)


def told(samples, step_s=None, affordable=Urgency.KNOWN):
    """The events of the stored example, and the seconds of sound that were looked at."""
    settings = Settings(states={"files": [str(EXAMPLE)]})
    networks = Networks.load(settings.models, ["ds2"])
    watcher, changes, heard, looked_s = taught_sound_watcher(settings, networks), [], 0, 0
    assert watcher.commands == ("alarm", "ten of clubs")
    while heard < len(samples):
        fresh = AudioSample(samples[heard:][: round((step_s or watcher.period_s) * RATE_HZ)], heard / RATE_HZ)
        heard += len(fresh.samples)
        watcher.watch(fresh, now_s := heard / RATE_HZ)
        while look := watcher.next_look(now_s, affordable):
            changes += watcher.answer(look, networks.run(look.network, look.sample), now_s)
            looked_s += look.sample.duration_s
    return changes, looked_s


@pytest.mark.full
def test_what_was_taught_is_told_beside_the_commands(maoi_cli, tmp_path):
    lesson(tmp_path / "home")
    done = maoi_cli("teach", "home", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert [(one["kind"], one["missed"]) for one in report["classes"].values()] == [
        ("sound", []),
        ("phrase", []),
    ]
    assert report["alike"] == []

    heard = [sample_window(1, 8), QUIET, recording("ten of clubs", 3), QUIET, recording("alarm", 3), QUIET]
    soundfile.write(tmp_path / "heard.wav", np.concatenate(heard), RATE_HZ)
    flags = [
        f"--set=plan.calibration={EXAMPLE.with_name('calibration-v1.json')}",
        '--set=states.files=["home.taught.json"]',
    ]
    done = maoi_cli("run", "--mic", "heard.wav", "--fast", "--json", "--events", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    events = [one for one in map(json.loads, done.stdout.splitlines()) if one["type"] == "event"]
    assert [one["label"] for one in events] == ["go", "left", "stop", "ten of clubs", "alarm"]
    assert {one["kind"] for one in events} == {"command"}
    done = maoi_cli("run", "--radar", "simulated", "--fast", "--duration", "1", *flags, cwd=tmp_path)
    assert done.returncode == 2 and "need a microphone" in done.stderr


@pytest.mark.parametrize(("gain", "offset", "step_s"), [(1, 0, None), (0.003, 0.05, 0.07), (1, 0, 2)])
def test_the_stored_example_tells_each_saying_once_and_a_long_alarm_once(gain, offset, step_s):
    phrase, alarm = recording("ten of clubs", 4), recording("alarm", 1)
    samples = np.concatenate([QUIET, phrase, phrase, recording("go forward"), alarm, alarm, alarm, QUIET])
    changes, _ = told(gain * samples + np.float32(offset), step_s)
    assert [change.label for change in changes] == ["ten of clubs", "ten of clubs", "alarm"]
    assert 3 < changes[0].at_s < 2 + len(phrase) / RATE_HZ


@pytest.mark.parametrize("lead_s", [1.0, 1.6, 2.2, 2.8])
def test_a_phrase_in_the_midst_of_talk_is_told_once(lead_s):
    talk = np.tile(sample_window(7.2, 1.6), 2)
    samples = np.concatenate([QUIET, talk[-int(lead_s * RATE_HZ) :], sample_window(9.5, 1), talk, QUIET])
    assert [change.label for change in told(samples)[0]] == ["ten of clubs"]


def test_a_quiet_room_costs_no_look_and_endless_talk_gives_way():
    assert told(white_noise(0.01, 10)) == ([], 0)
    talk = np.concatenate([QUIET, np.tile(sample_window(7.2, 1.6), 6)])
    assert told(talk, affordable=Urgency.COMMAND)[1] < 0.5 * told(talk)[1]


def test_classes_that_are_alike_and_an_odd_recording_are_named(tmp_path):
    lesson(tmp_path, ["ten of clubs"])
    (tmp_path / "десять треф").mkdir()
    for take in (1, 3, 4):
        soundfile.write(tmp_path / "десять треф" / f"{take}.flac", recording("ten of clubs", take), RATE_HZ)
    soundfile.write(tmp_path / "ten of clubs" / "odd.wav", recording("go forward"), RATE_HZ)
    taught = teach_sounds(tmp_path, "cards", Settings())
    assert taught.alike == [("ten of clubs", "десять треф")]
    assert taught.estimates["ten of clubs"].caught == [True, True, True, False]


def replaced(samples):
    return lambda top: soundfile.write(top / "alarm/2.wav", samples, RATE_HZ)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (replaced(np.zeros(RATE_HZ)), "2.wav is silent"),
        (replaced(QUIET - 0.06), "2.wav is silent"),
        (replaced((30 * recording("go forward")).clip(-1, 1)), "2.wav is clipped"),
        (replaced(0.1 * (30 * recording("go forward")).clip(-1, 1)), "2.wav is clipped"),
        (replaced(QUIET[:100]), "2.wav is shorter than 0.2 s"),
        (replaced(np.tile(QUIET, 31)), "2.wav is longer than 60 s"),
        (lambda top: (top / "alarm/2.wav").write_bytes(b""), "2.wav is empty"),
        (lambda top: (top / "alarm/2.wav").unlink(), "at least 3 recordings, and this has 2"),
        (lambda top: shutil.copy(top / "alarm/2.wav", top / "alarm/9.wav"), "9.wav is a copy of .*2.wav"),
        (lambda top: (top / "alarm").rename(top / "stop"), "'stop' is a command already"),
        (lambda top: (top / "alarm").rename(top / ".alarm"), "a folder of recordings for each .* holds 0"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(tmp_path, spoil, words):
    spoil(lesson(tmp_path, ["alarm"]))
    with pytest.raises(InputError, match=words):
        teach_sounds(tmp_path, "home", Settings())


def test_loud_tones_and_faint_speech_are_neither_clipped_nor_silent(tmp_path):
    tone, speech = np.sin(np.arange(RATE_HZ) * 1.3), recording("go forward")
    assert not any(map(is_clipped, (tone, 0.5 * np.sign(tone), speech / np.abs(speech).max())))
    soundfile.write(tmp_path / "faint.wav", speech * 0.002 - 0.06, RATE_HZ, "PCM_24")
    assert not read_recording(tmp_path / "faint.wav", None).is_level


def test_a_stray_recording_among_photos_does_not_make_them_sound(tmp_path):
    assert holds_sound(lesson(tmp_path, ["alarm"]))
    for number in range(4):
        (tmp_path / "alarm" / f"{number}.jpg").touch()
    assert not holds_sound(tmp_path)


def first_class(**keys):
    return lambda stored: stored | {"classes": [stored["classes"][0] | keys]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stored: stored | {"version": 2}, "needs a newer maoi"),
        (lambda stored: stored | {"classes": []}, "classes"),
        (first_class(template="AAAA"), "cut short"),
        (first_class(template="////" * 256), "damaged"),
        (first_class(threshold=0), "threshold"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(tmp_path, change, words):
    (file := tmp_path / "set.json").write_text(json.dumps(change(json.loads(EXAMPLE.read_text()))))
    with pytest.raises(InputError, match=f"states.files: .*{words}"):
        load_sets([str(file)])


def test_each_take_becomes_a_file_and_a_clipped_one_is_left_out(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("maoi.agent.watching.sound.listener._LATEST_S", 60)  # the sound comes all at once
    phrase = recording("ten of clubs")
    np.save(
        tmp_path / "said.npy",
        np.concatenate([phrase, QUIET, (30 * phrase[8000:24_000]).clip(-1, 1), QUIET, phrase, QUIET]),
    )
    (tmp_path / "speaker.py").write_text(
        f"import numpy\ndef sound():\n    yield numpy.load({str(tmp_path / 'said.npy')!r})\n"
    )
    (folder := tmp_path / "cards").mkdir()
    (folder / "01.wav").write_text("kept")
    settings = SensorSettings(mic=f"python:{tmp_path / 'speaker.py'}:sound", audio_window_s=30)
    paths = list(record_takes(settings, folder, 5, threading.Event()))
    assert [path.name for path in paths] == ["02.wav", "03.wav"] and "clipped" in caplog.text
    assert all(1 < len(read_recording(path, None).samples) / RATE_HZ < 2.2 for path in paths)
    assert (folder / "01.wav").read_text() == "kept"


def test_a_command_to_copy_is_quoted_for_its_shell():
    words = ("maoi", "run", "--mic", "my clips/mic.wav")
    assert command_line(*words, platform="linux") == "maoi run --mic 'my clips/mic.wav'"
    assert command_line(*words, platform="win32") == 'maoi run --mic "my clips/mic.wav"'
