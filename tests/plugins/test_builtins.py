"""Every built-in, in the models of the recovery benchmark."""

import functools
import runpy
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import FixedScale, Precomputed

ROOT = Path(__file__).resolve().parents[2]
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "recovery.py"))
CASES, SITES, SIZES = BENCHMARK["CASES"], BENCHMARK["SITES"], BENCHMARK["SIZES"]
KINDS = ("layout", "process", "kernel", "split", "fill", "response", "trend", "scale")
# Only the default trend and scale build the warped kernel, so their cases and entries stand for it.
# Only a formula builds the next two, which tests/applied covers. The last needs scikit-learn.
UNNAMED = ("warped_kernel", "groups", "varying_slopes", "sklearn")
BUILT_INS = [e for e in dqp.components() if e.provider == "dqp-framework" and e.name not in UNNAMED]
# A plug-in scale ignores its own error, so its bands are too narrow by design.
CALIBRATED = [name for name in CASES if "plug_in" not in name]

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def classes_in(value):
    if isinstance(value, tuple):
        return {cls for item in value for cls in classes_in(item)}
    if isinstance(value, dqp.Component):
        return {type(value)} | classes_in(attrs.astuple(value, recurse=False))
    return set()


def test_the_cases_use_every_built_in():
    used = classes_in(tuple(case.model for case in CASES.values()))
    # A table of distances needs labelled sites, as in test_learned_kernels.py.
    assert {e.component for e in BUILT_INS if e.kind in KINDS} <= used | {Precomputed}


def test_the_manual_lists_every_built_in():
    manual = (ROOT / "docs" / "components.md").read_text(encoding="utf-8")
    listed = [e for e in BUILT_INS if e.kind in (*KINDS, "dependence", "tilt", "sampler")]
    assert [e for e in listed if f"| `{e.name}` | `{e.component.__name__}" not in manual] == []


@pytest.mark.parametrize("name", CASES)
def test_fits_and_survives_saving(name, tmp_path):
    case = CASES[name]
    data, _ = BENCHMARK["simulate"](case, 60, np.random.default_rng(0))
    settings = {"levels": [0.5], "chains": 1, "draws": 6, "warmup": 4, "progress": False}
    fit = case.model.fit(f"y ~ {case.predictors}", data, seed=1, **settings)
    fit.save(tmp_path / "fit.nc")
    loaded = dqp.load(tmp_path / "fit.nc")
    new = pd.DataFrame({"x": [-1, 0.05, 3], "lon": [170, 180, 0], "lat": [-3, 0, 80]})
    quantiles = fit.quantiles(new, [0.01, 0.3, 0.5, 0.99]).to_numpy()
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) > 0).all()
    assert (np.ptp(quantiles[..., 1], axis=1) > 0).all()
    np.testing.assert_array_equal(loaded.quantiles(new, [0.01, 0.3, 0.5, 0.99]), quantiles)
    assert repr(loaded.model) == repr(case.model)


def scores(case, name, replicate, sizes):
    """A row for each size, from the first rows of one simulated data set."""
    rng = BENCHMARK["stream"](name, replicate)
    data, truth = BENCHMARK["simulate"](case, max(sizes), rng)
    return pd.DataFrame([BENCHMARK["score"](case, data[:n], truth, 200, rng) for n in sizes], sizes)


@functools.cache
def at_both_sizes(name):
    return scores(CASES[name], name, 0, SIZES)


def small_replicates(case, name):
    """Small fits are cheap, and it takes several to make a mean coverage nearly normal."""
    return [scores(case, name, replicate, SIZES[:1]) for replicate in range(1, 6)]


def standard_errors_off(tables):
    """How far the mean coverage of independent fits is from 90%, in Monte Carlo standard errors."""
    fits = pd.concat(tables)
    return abs((fits["coverage"] - 0.9).sum()) / np.sqrt(fits["variance"].sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", CALIBRATED)
def test_bands_cover_the_truth_at_their_rate(name):
    large = at_both_sizes(name).loc[[max(SIZES)]]
    assert standard_errors_off([large, *small_replicates(CASES[name], name)]) < 4


@pytest.mark.slow
def test_bands_of_a_wrong_component_are_rejected():
    wrong = CASES["plain"]._replace(true_parts={"scale": FixedScale("exp(x)")})
    large = scores(wrong, "wrong", 0, SIZES[1:])
    assert standard_errors_off([large, *small_replicates(wrong, "wrong")]) > 4


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES)
def test_the_cases_share_no_small_error_in_coverage(size):
    assert standard_errors_off(at_both_sizes(name).loc[[size]] for name in CALIBRATED) < 4


@pytest.mark.slow
def test_error_falls_with_more_data():
    errors = pd.DataFrame([at_both_sizes(name)["error"] for name in CASES])
    small, large = (errors[size] for size in SIZES)
    ratios = np.log(large / small)
    assert ratios.mean() + 4 * ratios.sem() < 0


@pytest.mark.slow
def test_student_t_map_beats_the_normal_on_heavy_tails():
    results = pd.DataFrame([BENCHMARK["heavy_tails"](replicate, 100) for replicate in range(20)])
    ratios = np.log(results["student_t"] / results["normal"])
    assert stats.ttest_1samp(ratios, 0, alternative="less").pvalue < 0.025
