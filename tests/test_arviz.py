"""ArviZ reads a saved fit as it is."""

import warnings

import matplotlib
import numpy as np
import pytest

import dqp_framework as dqp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
    az = pytest.importorskip("arviz")

matplotlib.use("agg")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """By formula, a fit and its file."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("arviz")
    data = {"x": rng.uniform(size=60), "g": rng.choice(["a", "b"], 60)}
    data["y"] = 6 * data["x"] + rng.normal(size=60)
    model = dqp.Model(trend="linear", scale="constant", response="normal")
    found = {}
    for number, formula in enumerate(["y ~ x + g", "y ~ 1"]):
        with pytest.warns(dqp.ConvergenceWarning):
            fit = model.fit(
                formula,
                data,
                levels=[0.1, 0.9],
                chains=2,
                draws=60,
                warmup=60,
                seed=1,
                progress=False,
            )
        fit.add_log_likelihood()
        fit.save(folder / f"{number}.nc")
        found[formula] = fit, folder / f"{number}.nc"
    return found


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return az.from_netcdf(path)


def test_the_groups_open_without_a_warning(saved):
    fit, path = saved["y ~ x + g"]
    opened = read(path)
    for group in ("posterior", "observed_data", "constant_data", "log_likelihood"):
        assert opened[group].equals(fit.tree[group].to_dataset())


def test_its_summary_agrees_with_ours(saved):
    fit, path = saved["y ~ x + g"]
    theirs = az.summary(read(path), round_to="none").loc["trend_coefficients[x]"]
    ours = fit.summary().loc["trend[x]"]
    assert theirs["mean"] == pytest.approx(ours["mean"])
    assert theirs["r_hat"] == pytest.approx(ours["r_hat"], abs=5e-4)
    assert theirs["ess_bulk"] == pytest.approx(ours["ess_bulk"], abs=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning")
def test_its_trace_plot_has_a_row_for_each_variable(saved):
    from matplotlib import pyplot

    fit, path = saved["y ~ x + g"]
    axes = az.plot_trace(read(path))
    pyplot.close("all")
    assert [ax.get_title() for ax in axes[:, 0]] == list(fit.tree["posterior"].data_vars)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_uses_our_likelihood_and_prefers_the_true_model(saved):
    fit, path = saved["y ~ x + g"]
    loo = az.loo(read(path))
    assert loo["elpd_loo"] + loo["p_loo"] == pytest.approx(fit.log_density().sum())
    ranked = az.compare({formula: read(path) for formula, (_, path) in saved.items()})
    assert list(ranked.index) == ["y ~ x + g", "y ~ 1"]
