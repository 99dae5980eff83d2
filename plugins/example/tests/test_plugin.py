"""Run these with the plug-in installed."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dqp_example import Logistic, RationalQuadratic
from scipy import stats

import dqp_framework as dqp
from dqp_framework.testing import check_kernel, check_response_map
from dqp_plugins import GaussianProcessTrend, SquaredExponential


@pytest.mark.parametrize("mixture", [0.3, 1.0, 20.0])
def test_the_kernel_conforms(mixture):
    check_kernel(RationalQuadratic(1.5, mixture))


def test_the_response_map_conforms():
    check_response_map(Logistic())


def test_the_kernel_tends_to_the_squared_exponential():
    points = np.linspace(0, 5, 9)
    limit = SquaredExponential(2.0)(points)
    np.testing.assert_allclose(RationalQuadratic(2.0, 1e7)(points), limit, atol=1e-6)


def test_the_response_map_is_scipys_logistic():
    y = np.array([-800.0, -2.0, 0.0, 0.5, 800.0])
    np.testing.assert_allclose(Logistic().log_density(y), stats.logistic.logpdf(y))


def test_both_are_found_by_entry_point():
    provided = {entry.name for entry in dqp.components() if entry.provider == "dqp-example"}
    assert provided == {"rational_quadratic", "logistic"}


@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_a_fit_loads_in_a_process_that_never_imported_the_plug_in(tmp_path):
    model = dqp.Model(
        trend=GaussianProcessTrend("rational_quadratic"), response="logistic", sampler="slice"
    )
    data = dqp.datasets.engel()
    fit = model.fit("foodexp ~ income", data, chains=2, draws=20, warmup=20, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    code = "import dqp_framework as dqp; dqp.load('fit.nc').predict().to_csv('out.csv')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    loaded = pd.read_csv(tmp_path / "out.csv", index_col=0)
    np.testing.assert_allclose(loaded, fit.predict(), rtol=1e-12)
