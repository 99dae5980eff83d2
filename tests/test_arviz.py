"""ArviZ reads a fit, and a saved one as it is."""

import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import dqp_framework as dqp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
    az = pytest.importorskip("arviz")

matplotlib.use("agg")

# ArviZ 1 needs Python 3.12, so both interfaces are in use.
ARVIZ_1 = not az.__version__.startswith("0.")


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
        fit.add_posterior_predictive(seed=1)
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
    assert {"sample_stats", "posterior_predictive", "log_likelihood"} <= set(fit.tree.children)
    for group in fit.tree.children:
        found = opened[group].to_dataset() if ARVIZ_1 else opened[group]
        assert found.equals(fit.tree[group].to_dataset())


def test_its_summary_agrees_with_ours(saved):
    fit, path = saved["y ~ x + g"]
    table = az.summary(read(path), var_names="~quantiles", round_to="none")
    theirs, ours = table.loc["trend_coefficients[x]"], fit.summary().loc["trend[x]"]
    assert theirs["mean"] == pytest.approx(ours["mean"])
    assert theirs["r_hat"] == pytest.approx(ours["r_hat"], abs=5e-4)
    assert theirs["ess_bulk"] == pytest.approx(ours["ess_bulk"], abs=0.5)


def test_its_summary_takes_every_variable_at_once(saved):
    fit, path = saved["y ~ x + g"]
    sizes = [variable[0, 0].size for variable in fit.tree["posterior"].data_vars.values()]
    assert len(az.summary(read(path), kind="stats")) == sum(sizes)


@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning")
def test_its_trace_plot_shows_each_variable(saved):
    from matplotlib import pyplot

    fit, path = saved["y ~ x + g"]
    az.plot_trace(read(path), coords={"level": [0.9], "site": [0]})
    titles = {ax.get_title().partition("\n")[0] for ax in pyplot.gcf().axes}
    pyplot.close("all")
    assert titles - {""} == set(fit.tree["posterior"].data_vars)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_uses_our_likelihood_and_prefers_the_true_model(saved):
    fit, path = saved["y ~ x + g"]
    loo = az.loo(read(path))
    within_sample = loo.elpd + loo.p if ARVIZ_1 else loo.elpd_loo + loo.p_loo
    assert within_sample == pytest.approx(fit.log_density().sum())
    ranked = az.compare({formula: read(path) for formula, (_, path) in saved.items()})
    assert list(ranked.index) == ["y ~ x + g", "y ~ 1"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["format_1/default", "format_2/given_kernel", "format_2/applied"])
def test_it_takes_any_kind_of_fit_from_memory(name):
    fit = dqp.load(Path(__file__).parent / "storage" / f"{name}.nc")
    fit.add_log_likelihood()
    fit.add_posterior_predictive(seed=1)
    means = az.summary(
        fit.to_arviz(), var_names="trend_coefficients", kind="stats", round_to="none"
    )
    expected = fit.tree["posterior"]["trend_coefficients"].mean(["chain", "draw"])
    assert means["mean"].to_numpy() == pytest.approx(expected.values)
    assert (az.ess(fit.to_arviz(), var_names="trend_coefficients")["trend_coefficients"] > 0).all()


@pytest.mark.filterwarnings("ignore")
def test_its_checks_of_the_sampler_and_the_predictions_run(saved):
    from matplotlib import pyplot

    data = saved["y ~ x + g"][0].to_arviz()
    az.plot_energy(data)
    az.plot_ppc_dist(data, num_samples=3) if ARVIZ_1 else az.plot_ppc(data, num_pp_samples=3)
    drawn = [len(pyplot.figure(number).axes) for number in pyplot.get_fignums()]
    pyplot.close("all")
    assert len(drawn) >= 2
    assert all(drawn)


def test_simulated_responses_follow_each_draws_own_quantiles(saved, tmp_path):
    fit = saved["y ~ x + g"][0]
    simulated = fit.tree["posterior_predictive"]["y"].values
    for level in (0.1, 0.7):
        below = simulated <= fit.quantiles(levels=[level]).values.reshape(simulated.shape)
        assert abs(below.mean() - level) < 4 * np.sqrt(level * (1 - level) / below.size)
    again = fit.add_posterior_predictive(seed=1)["posterior_predictive"]["y"]
    assert np.array_equal(again, simulated)
    fit.save(tmp_path / "small.nc", data=False)
    assert "posterior_predictive" not in dqp.load(tmp_path / "small.nc").tree
