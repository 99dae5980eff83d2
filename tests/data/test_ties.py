import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dqp_framework._data import prepare

INF = np.inf
NORMAL = np.random.default_rng(0).normal(size=400)
COUNTS = np.rint(20 + 4 * NORMAL)


def response(y, **options):
    return prepare("y ~ 1", {"y": y}, **options).response


@pytest.mark.parametrize(
    ("y", "step"),
    [
        (COUNTS, 1),
        (COUNTS / 4 + 0.1, 0.25),
        (np.round(NORMAL, 1), 0.1),
        (np.round(NORMAL, 1).astype(np.float32), 0.1),
        (np.round(NORMAL, 1) + 1e9, 0.1),
        (COUNTS * 1e-9, 1e-9),
        (COUNTS * -np.pi, np.pi),
        ((COUNTS / 10 + 100 * NORMAL) - 100 * NORMAL, 0.1),
        (np.append(COUNTS, 4e6 + 0.37), 1),
        (np.append(COUNTS, -1e15), 1),
        (np.array([1.2, 3.4, 3.4, 5.1, 9.0]), 0.1),
    ],
)
def test_rounding_is_detected(y, step):
    found = response(y)
    assert found.resolution == pytest.approx(step, rel=1e-6, abs=0)
    assert_allclose(found.lower, found.values - found.resolution / 2)
    assert_allclose(found.upper, found.values + found.resolution / 2)


@pytest.mark.parametrize("y", [NORMAL, NORMAL + 1e9, np.append(NORMAL, 1e12), np.arange(9.0)])
def test_untied_values_stay_exact(y):
    found = response(y)
    assert (found.resolution, found.floor, found.ceiling, found.notes) == (0, -INF, INF, ())
    assert_array_equal(found.lower, found.upper)


def test_logarithms_of_counts_are_on_no_lattice():
    assert response(np.log([1, 2, 2, 3, 4])).resolution == 0


def test_off_a_lattice_only_triple_ties_widen():
    a, b, c, d, e = np.sqrt([2, 3, 5, 7, 1003])
    found = response([a, a, b, b, b, c, d, e, e, e])
    median_gap = ((c - b) + (d - c)) / 2
    assert_allclose(found.upper - found.lower, [0, 0, *[b - a] * 3, 0, 0, *[median_gap] * 3])
    assert_allclose((found.upper + found.lower) / 2, found.values)


def test_rainfall_has_a_floor_and_its_mirror_image_a_ceiling():
    rain = np.maximum(NORMAL, 0)
    found, mirrored = response(rain), response(-rain)
    assert (found.floor, found.ceiling, mirrored.floor, mirrored.ceiling) == (0, INF, -INF, 0)
    assert_array_equal(found.lower, np.where(rain == 0, -INF, rain))
    assert_array_equal(found.upper, rain)
    assert_array_equal(mirrored.upper, -found.lower)
    assert "floor at 0" in found.notes[0]


def test_counts_have_a_floor_but_no_ceiling():
    found = response(np.repeat([0, 1, 2], [10, 30, 30]))
    assert (found.floor, found.ceiling) == (0, INF)
    assert (found.lower[0], found.upper[0], found.upper[-1]) == (-INF, 0.5, 2.5)


def test_two_values_are_both_bounds():
    found = response([3, 3, 7])
    assert (found.floor, found.ceiling, found.resolution) == (3, 7, 4)
    assert (found.lower.tolist(), found.upper.tolist()) == ([-INF, -INF, 5], [5, 5, INF])


@pytest.mark.parametrize("y", [NORMAL, NORMAL[:5], np.round(NORMAL[:5], 2)])
def test_repeating_rows_makes_no_floor(y):
    found = response(np.repeat(y, 6))
    assert (found.floor, found.ceiling) == (-INF, INF)


def test_given_resolution():
    y = np.repeat([0.0, 1, 2], [30, 5, 5])
    exact, given = response(y, resolution=0), response(y, resolution=0.5)
    assert (exact.floor, exact.notes) == (-INF, ())
    assert_array_equal(exact.lower, exact.upper)
    assert_array_equal(given.upper, y + 0.25)
    assert given.floor == 0


def test_censored_rows_are_not_widened_and_refute_a_bound():
    y = np.repeat([1, 2, 3, 0.3], [30, 5, 5, 1])
    found = response(y, censored=[0] * 40 + [-1])
    assert (found.resolution, found.floor) == (1, -INF)
    assert (found.lower[0], found.lower[-1], found.upper[-1]) == (0.5, -INF, 0.3)
