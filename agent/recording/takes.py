"""Gathers examples for `maoi teach`: each utterance between two pauses becomes a file."""

import itertools
import logging
import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import soundfile

from maoi.agent.recording.recorder import live_sources
from maoi.agent.sensors.live import open_live
from maoi.agent.watching.sound import Listener, Utterances
from maoi.agent.watching.sound.recordings import is_clipped
from maoi.agent.watching.sound.teaching import MAX_RECORDINGS
from maoi.agent.watching.watcher import Urgency
from maoi.core.clock import MonotonicClock
from maoi.core.errors import InputError, MaoiError
from maoi.core.files import check_writable
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

log = logging.getLogger(__name__)

_POLL_S = 0.1
_SHORTEST_S = 0.8  # with its margins. Less is the click of a key


def record_takes(settings: SensorSettings, folder: Path, count: int, stop: threading.Event) -> Iterator[Path]:
    """Each file as it is written, beside those already there. Ends early with `stop`, or with the source."""
    if not 1 <= count <= MAX_RECORDINGS:
        raise InputError(f"--takes must be from 1 to {MAX_RECORDINGS} (got {count})")
    (source,) = live_sources(settings.model_copy(update={"camera": "off", "radar": "off"}), {})
    paths = (path for n in itertools.count(1) if not (path := folder / f"{n:02}.wav").exists())
    check_writable(folder / "01.wav")
    log.info("Say it or sound it %d times, with a pause of a second after each. Ctrl-C ends it", count)
    with closing(_utterances(source.address, settings, stop)) as utterances:
        for samples in itertools.islice(filter(_is_usable, utterances), count):
            path = next(paths)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    soundfile.write(file, samples, AUDIO_RATE_HZ, "PCM_16", format="WAV")
            except (OSError, soundfile.SoundFileError) as error:
                raise MaoiError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
            yield path


def _is_usable(samples: Floats) -> bool:
    if is_clipped(samples):
        log.warning("That one was clipped, and is not kept. Step back, or turn the gain down")
        return False
    return len(samples) >= _SHORTEST_S * AUDIO_RATE_HZ


def _utterances(
    source: str, settings: SensorSettings, stop: threading.Event
) -> Generator[Floats, None, None]:
    clock, listener, told = MonotonicClock(), Listener(Utterances()), None
    with closing(open_live("audio", source, settings)) as sensor:
        sensor.start(clock)
        while not stop.is_set():
            health = sensor.health(now_s := clock.now_s())
            if health.detail and health.detail != told:
                log.warning("%s: %s", sensor.description, told := health.detail)
            listener.watch(sensor.fresh(now_s), now_s)
            while look := listener.next_look(now_s, Urgency.KNOWN):
                yield look.note.sound.samples
            if health.state == "ended":
                return
            clock.sleep_until(now_s + _POLL_S, stop)
