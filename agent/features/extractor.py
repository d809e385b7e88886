"""The raw features of each update. R^img is added once the detector has answered."""

from maoi.agent.features.measures import d_sig, i_img, v_sem
from maoi.core.types.records import Features
from maoi.core.types.samples import Pixels, Update


class FeatureExtractor:
    """Keeps the last image, which I^img is measured against."""

    def __init__(self) -> None:
        self._last_pixels: Pixels | None = None

    def __call__(self, update: Update) -> Features:
        values: dict[str, float | None] = {}
        if update.image is not None:
            if self._last_pixels is not None:
                values["i_img"] = i_img(self._last_pixels, update.image.pixels)
            self._last_pixels = update.image.pixels
        if update.audio is not None:
            values["v_sem"] = v_sem(update.audio.samples)
            values["q_aud"] = update.audio.source_rate_hz * update.audio.bit_depth
        if update.signal is not None:
            values["d_sig"] = d_sig(update.signal.descriptors)
            values["q_sig"] = update.signal.rate_hz * update.signal.bit_depth
        return Features(**values)
