import itertools

import numpy as np
import pytest

from maoi.models.taught.sounds.matching import averaged, best_path, scores, unit
from maoi.models.taught.sounds.rivals import Rivals


def frames(count, seed, width=64):
    return unit(np.random.default_rng(seed).standard_normal((count, width)))


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_the_best_of_all_paths(seed):
    template, heard = frames(5, seed, 4), frames(9, seed + 10, 4)
    moves = [
        m for m in itertools.product((0, 1, 2), repeat=4) if not {(0, 0), (2, 0)} & {*itertools.pairwise(m)}
    ]
    paths = [np.cumsum([start, *steps]) for start in range(9) for steps in moves if start + sum(steps) < 9]
    best = max((template * heard[path]).sum() / 5 for path in paths)
    assert scores(template, heard).max() == pytest.approx(best, abs=1e-5)
    assert (template * heard[best_path(template, heard)]).sum() / 5 == pytest.approx(best, abs=1e-5)


def test_examples_of_other_speeds_are_aligned_before_they_are_averaged():
    phrase = frames(12, 0)
    examples = [
        np.vstack(
            [
                frames(4, count),
                unit(phrase[np.linspace(0, 11, count).round().astype(int)] + frames(count, count)),
                frames(4, 99),
            ]
        )
        for count in (12, 13, 15, 16, 18)
    ]
    one, mean = (
        scores(one, np.repeat(phrase, 2, axis=0)).max()
        for one in (examples[0][4:-4], averaged(examples, slice(4, -4)))
    )
    assert mean > one + 0.1


def test_the_rate_in_talk_is_extrapolated_and_one_true_hit_does_not_move_it():
    # Of 1,200 pieces an hour with Gumbel's distribution at a scale of 0.02, one passes 0.02 ln 1200.
    talk = -0.02 * np.log(-np.log((np.arange(400) + 0.5) / 400))
    for best in (talk, np.append(talk[:-1], 0.9)):
        assert Rivals({"talk": best}).score_of_rate(1) == pytest.approx(0.02 * np.log(1200), rel=0.05)
    assert Rivals({"talk": talk}).false_per_hour(0.02 * np.log(12_000)) == pytest.approx(0.1, rel=0.3)
    assert Rivals({"talk": best}).false_per_hour(0.5) == pytest.approx(3)
