import numpy as np
import pytest

from maoi.agent.answering.reuse import KeptAnswer
from maoi.core.types.results import AudioOutput, ImageOutput, SignalOutput
from maoi.core.types.samples import AudioSample, ImageSample, SignalSample
from support.made_up_node import never, run_made_up

OUTPUTS = {
    "image": ImageOutput(label="gate", confidence=0.9),
    "audio": AudioOutput(text=""),
    "signal": SignalOutput(forecast=None),
}
GREY = np.full((240, 320, 3), 100.0)


def is_reused(modality, first, second, output=None, after_s=2.0):
    kept = KeptAnswer(0.002)
    assert kept.recall(first, 0, 60) is None
    kept.keep(output or OUTPUTS[modality])
    return kept.recall(second, after_s, 60) is not None


def picture(pixels, seed):
    noise = np.random.default_rng(seed).normal(0, 3, pixels.shape)
    return ImageSample((pixels + noise).astype(np.uint8), 0)


def sound(seed, tone=0.0, at_s=1.0, start_s=0.0):
    samples, time_s = np.random.default_rng(seed).normal(0, 0.01, 32_000), np.arange(32_000) / 16_000
    samples += tone * np.sin(2 * np.pi * 500 * time_s) * (abs(time_s - at_s) < 0.15)
    return AudioSample(samples.astype(np.float32), start_s)


def test_a_picture_keeps_its_answer_through_noise_but_no_change_of_shape_colour_or_light():
    figure, recoloured = GREY.copy(), GREY.copy()
    figure[100:130, 150:160] = 20
    recoloured[:40, :40] = (160, 70, 100)  # as bright as before
    results = [
        is_reused("image", picture(GREY, 0), picture(p, 1)) for p in (GREY, figure, recoloured, GREY + 6)
    ]
    assert results == [True, False, False, False]


def test_an_old_or_untrained_answer_is_computed_again():
    still = picture(GREY, 0)
    assert not is_reused("image", still, still, after_s=60)
    assert not is_reused("image", still, still, ImageOutput(label=None, confidence=None, untrained=True))


def test_steady_noise_keeps_its_blank_and_a_tone_as_weak_as_the_noise_does_not():
    assert sum(is_reused("audio", sound(seed), sound(seed + 100)) for seed in range(50)) >= 49
    assert not any(is_reused("audio", sound(seed), sound(seed + 100, 0.014)) for seed in range(50))
    assert not is_reused("audio", sound(0), sound(1), AudioOutput(text="stop"))


def test_a_faint_word_on_a_large_offset_is_not_taken_for_steady_sound():
    def faint(sample):
        return AudioSample(sample.samples / 300 + np.float32(0.2), 0)

    assert is_reused("audio", faint(sound(0)), faint(sound(1)))
    assert not is_reused("audio", faint(sound(0)), faint(sound(1, 0.03)))


def test_a_look_serves_the_tick_only_if_it_holds_all_that_was_loud():
    kept = KeptAnswer(0.002)
    kept.take_look(AudioSample(np.zeros(12_000, np.float32), 10.6), AudioOutput(text="stop"))
    covered, other = sound(0, 0.2, start_s=10), sound(0, 0.2, at_s=1.6, start_s=10)
    assert kept.recall(covered, 12, 60) == AudioOutput(text="stop")
    assert kept.recall(other, 12, 60) is None


def test_a_signal_keeps_its_forecast_only_when_it_repeats():
    def window(rows):
        return SignalSample(np.array(rows, np.float32).reshape(-1, 1), ("x",), 10, 0)

    assert not is_reused("signal", window([18_234_567.0] * 30), window([18_234_667.0] * 30))
    flat = window([2.0] * 30)
    assert is_reused("signal", flat, window([2.0] * 29)) and is_reused("signal", window([]), window([]))
    assert not any(is_reused("signal", flat, window(rows)) for rows in ([2.0] * 29 + [2.01], [], [3.0] * 30))


def test_a_still_picture_counts_as_new_costs_nothing_and_is_computed_once_a_minute():
    updates = run_made_up(is_busy=never, duration_s=200).updates
    assert np.diff([record.time_s for record in updates if "resnet" in record.spent_s]) == pytest.approx(
        [58] * 3
    )
    last = updates[-1]
    assert last.reused == ("image",) and last.outputs.image and last.boxes is not None
    assert last.teeth["image"].start_s == last.time_s and "detector" not in last.spent_s


@pytest.mark.full
def test_the_plan_spends_what_reuse_saves_and_predicts_it():
    # A long run, since the first plans do not yet know that the picture will be reused.
    plain, reusing = (
        run_made_up(0.05, is_busy=never, watch={"reuse": on}, duration_s=3000).summary for on in (False, True)
    )
    assert reusing.maoi_measured < plain.maoi_measured / 2 and reusing.power_w == pytest.approx(
        0.05, rel=0.02
    )
    assert reusing.maoi_predicted == pytest.approx(reusing.maoi_measured, rel=0.05)
