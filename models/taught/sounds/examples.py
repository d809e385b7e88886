"""From a recording to the sound that is taught, and to how it may be heard across a room."""

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.front_end import HOP, MEL_WINDOW, band_power, without_offset
from maoi.models.speech.rooms import coloured, in_room, room_response
from maoi.models.speech.whisper.encoder import FRAME_S, mel_filters

FRAME = round(FRAME_S * AUDIO_RATE_HZ)
MARGIN = 8  # frames of the recording that are kept on each side of the sound
_PAUSE = 10  # frames. A longer one ends a phrase
_OVER_FLOOR_DB, _UNDER_PEAK_DB = 8.0, 28.0
_FIRST_BAND = 4  # hum and rumble lie under it


def levels_db(samples: Floats) -> Floats:
    """Of each frame."""
    whole = without_offset(samples[: len(samples) // FRAME * FRAME])
    power = band_power(np.pad(whole, MEL_WINDOW // 2, mode="reflect"), mel_filters())[_FIRST_BAND:, :-1]
    return 10 * np.log10(power.sum(axis=0).reshape(-1, FRAME // HOP).mean(axis=1) + 1e-14)


def loud_frames(level_db: Floats) -> np.ndarray:
    """Those near the peak and over the floor. A sound that fills the recording has no floor under it."""
    peak_db, floor_db = level_db.max(), np.quantile(level_db, 0.1)
    least_db = min(max(floor_db + _OVER_FLOOR_DB, peak_db - _UNDER_PEAK_DB), peak_db - _OVER_FLOOR_DB)
    return np.flatnonzero(level_db > least_db)


def main_span(level_db: Floats) -> slice:
    """The stretch without a pause that has most sound. A click of the button before it is left out."""
    loud = loud_frames(level_db)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > _PAUSE) + 1)
    run = max(runs, key=lambda run: np.sum(10 ** (level_db[run] / 40)))
    return slice(int(run[0]), int(run[-1]) + 1)


def loudest_span(level_db: Floats, longest: int = 75) -> slice:
    """The loud frames among the `longest` in a row that have most sound, pauses and all."""
    amplitude = 10 ** (level_db / 20)
    first = int(np.convolve(amplitude, np.ones(min(longest, len(amplitude))), "valid").argmax())
    loud = first + loud_frames(level_db[first : first + longest])
    return slice(int(loud[0]), int(loud[-1]) + 1)


def with_margins(samples: Floats, span: slice) -> Floats:
    """The span's sound with MARGIN frames on each side, silent where the recording has none."""
    padded = np.pad(without_offset(samples), MARGIN * FRAME)
    return padded[span.start * FRAME : (span.stop + 2 * MARGIN) * FRAME]


def across_a_room(samples: Floats, random: np.random.Generator) -> Floats:
    """With a generated room's echo, over uneven noise of a random colour 8 to 22 dB under the sound."""
    heard = in_room(samples, coloured(room_response(random), random))
    bins = len(samples) // 2 + 1
    colour_db = np.interp(np.linspace(0, 5, bins) ** 0.5, np.linspace(0, 5**0.5, 6), random.normal(0, 5, 6))
    colour_db -= random.uniform(0, 25) * np.linspace(0, 1, bins) ** 0.5
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(len(samples))) * 10 ** (colour_db / 20))
    knots = random.normal(0, random.uniform(0, 0.8), len(noise) // 1600 + 2)
    noise *= np.exp(np.interp(np.arange(len(noise)) / 1600, np.arange(len(knots)), knots))
    level = heard[MARGIN * FRAME : -MARGIN * FRAME].std() * 10 ** (random.uniform(-22, -8) / 20)
    return (heard + np.resize(noise, len(heard)) * level / noise.std()).astype(np.float32)
