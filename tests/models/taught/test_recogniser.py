import numpy as np
import pytest

from maoi.models.taught.learning import cross_validate
from maoi.models.taught.recogniser import UNKNOWN, Recogniser, directions

CENTRES = np.random.default_rng(0).normal(size=(4, 200))


def photos(centre, count, seed):
    return directions(centre + 0.3 * np.random.default_rng(seed).normal(size=(count, 1, 200)))


def test_the_fit_is_ridge_regression_as_the_textbook_solves_it():
    some = [photos(CENTRES[n], 6, n) for n in range(3)]
    rows, truth = np.vstack(some)[:, 0].astype(float), np.repeat(np.eye(3), 6, axis=0)
    covariance = np.cov(rows.T, bias=True)
    ridged = covariance + 0.02 * covariance.trace() * np.eye(200)
    slopes = np.linalg.solve(ridged, (rows - rows.mean(0)).T @ truth / len(rows)).T
    assert Recogniser.fit("abc", some).slopes == pytest.approx(slopes, abs=1e-5)


def test_a_small_class_holds_against_a_large_one_and_a_stranger_is_unknown():
    recogniser = Recogniser.fit("ab", [photos(CENTRES[0], 3, 0), photos(CENTRES[1], 60, 1)])
    assert [recogniser.judge(3 * one - 7).label for one in CENTRES[:3]] == ["a", "b", UNKNOWN]


def test_a_picture_between_two_classes_is_unknown_unless_one_of_them_is_held():
    a, b = CENTRES[0], CENTRES[0] + 0.5 * CENTRES[1]
    recogniser = Recogniser.fit("ab", [directions([[one]] * 3) for one in (a, b)])
    between = 0.52 * directions(a) + 0.48 * directions(b)
    assert [recogniser.judge(between, held).label for held in (None, "a", "b")] == [UNKNOWN, "a", UNKNOWN]


def test_cross_validation_does_not_credit_classes_that_are_alike():
    alike = cross_validate("ab", [photos(CENTRES[0], 40, seed) for seed in (0, 1)])
    assert alike[0].count("a") + alike[1].count("b") < 50
    assert cross_validate("ab", [photos(CENTRES[n], 3, n) for n in (0, 1)]) == [["a"] * 3, ["b"] * 3]
