"""The raw features of one sample."""

from maoi.agent.features.measures import d_sig, i_img, v_sem
from maoi.core.types.records import Features
from maoi.core.types.samples import AudioSample, ImageSample, Sample


def features_of(sample: Sample, earlier: Sample | None = None, r_img: float | None = None) -> Features:
    """I^img is measured against `earlier`. R^img comes from the detector, and is only passed on."""
    if isinstance(sample, ImageSample):
        change = i_img(earlier.pixels, sample.pixels) if isinstance(earlier, ImageSample) else None
        return Features(i_img=change, r_img=r_img)
    if isinstance(sample, AudioSample):
        return Features(v_sem=v_sem(sample.samples), q_aud=sample.source_rate_hz * sample.bit_depth)
    return Features(d_sig=d_sig(sample.descriptors), q_sig=sample.rate_hz * sample.bit_depth)
