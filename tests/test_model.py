"""Assembling a model, drawing from its prior, and using classes that are in no package."""

import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
import dqp_plugins as p

ROWS = pd.DataFrame({"x": [0.0, 1.0, 2.5, 1.0]}, index=list("abcd"))
PLAIN = dqp.Model(
    layout=p.Dyadic(2), process="gaussian", response="normal", trend="linear", scale="constant"
)


def test_names_and_instances_give_the_same_model():
    assert dqp.Model(response="student_t", fill="linear") == dqp.Model(
        response=p.StudentT(), fill=p.LinearFill()
    )


def test_replace_changes_one_part_of_a_copy():
    changed = PLAIN.replace(response="gamma")
    assert (changed.response, changed.layout) == (p.Gamma(), PLAIN.layout)
    assert PLAIN.response == p.Normal()
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        PLAIN.response = p.Gamma()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"trend": p.LinearTrend}, r"write LinearTrend\(...\)"),
        ({"trend": p.ConstantScale()}, "takes a TrendModel"),
        ({"process": p.Matern32()}, "takes a LatentProcess"),
        ({"layout": [0.1, 0.5]}, "takes a PyramidLayout"),
        ({"fill": "linear", "sampler": "hmc"}, "(?i)hmc"),
    ],
)
def test_parts_that_cannot_work_are_refused_by_name(parts, message):
    with pytest.raises(dqp.ModelError, match=message):
        dqp.Model(**parts)


@pytest.mark.parametrize("model", [PLAIN, dqp.Model()], ids=["plain", "default"])
def test_prior_curves_are_labelled_ordered_and_equal_at_equal_rows(model):
    curves = model.sample_prior("~ x", ROWS, levels=[0.01, 0.5, 0.6], draws=50, seed=1)
    assert dict(curves.sizes) == {"chain": 1, "draw": 50, "row": 4, "level": 3}
    assert (curves.diff("level") > 0).all()
    np.testing.assert_allclose(curves.sel(row="b"), curves.sel(row="d"))


def test_a_seed_fixes_the_prior_draws():
    first, again, other = (PLAIN.sample_prior("~ x", ROWS, draws=3, seed=s) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert list(first["level"]) == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("formula", "column"), [("y ~ x", "x"), ("`my y` ~ x", "x"), ("~ response", "response")]
)
def test_the_prior_needs_no_response(formula, column):
    curves = PLAIN.sample_prior(formula, ROWS.rename(columns={"x": column}), draws=3, seed=1)
    np.testing.assert_array_equal(curves, PLAIN.sample_prior("~ x", ROWS, draws=3, seed=1))


def test_the_prior_takes_its_units_from_a_response():
    y = np.array([0.3, -1.2, 2.0, 0.8])
    unit, scaled = (
        PLAIN.sample_prior("y ~ x", ROWS.assign(y=values), draws=3, seed=1)
        for values in (y, 1000 + 50 * y)
    )
    np.testing.assert_allclose(scaled, 1000 + 50 * unit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"draws": 0}, "draws"), ({"levels": [50]}, "levels"), ({"formula": "~ z"}, "z")],
)
def test_bad_arguments_to_the_prior_are_named(arguments, message):
    with pytest.raises(dqp.DQPError, match=message):
        PLAIN.sample_prior(**{"formula": "~ x", "data": ROWS, **arguments})


SCRIPT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import attrs, numpy as np, dqp_framework as dqp, dqp_plugins as p

@attrs.frozen
class Cauchy(dqp.StationaryKernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)

class OnlyInTheScript(dqp.ResponseMap):
    def cdf(self, y): return np.exp(-np.exp(-y))
    def quantile(self, level): return -np.log(-np.log(level))
    def log_density(self, y): return -y - np.exp(-y)

if __name__ == "__main__":
    model = dqp.Model(process=p.GaussianProcess(Cauchy(), rank=4), response=OnlyInTheScript(),
                      trend="linear", scale="constant", sampler="slice")
    def fit(**how):
        return model.fit("foodexp ~ income", dqp.datasets.engel(), chains=2, draws=6, warmup=4,
                         seed=1, progress=False, **how)
    threads = fit(workers=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert fit(executor=pool).predict().equals(threads.predict())
    threads.save("fit.nc")
    assert dqp.load("fit.nc").predict().equals(threads.predict())
"""


@pytest.mark.slow
def test_classes_of_a_script_run_in_parallel_and_survive_saving(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    with pytest.raises(dqp.PluginError, match="define or import that class"):
        dqp.load(tmp_path / "fit.nc")
