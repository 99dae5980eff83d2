"""Weights and repeated rows count in full, but make the default model no more flexible."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

RNG = np.random.default_rng(3)
X = RNG.uniform(0, 10, 200)
DATA = pd.DataFrame({"x": X, "y": np.sin(X) + (0.2 + 0.05 * X) * RNG.normal(size=200)})
WHOLE, UNEVEN = RNG.integers(0, 4, 200), np.exp(2 * RNG.normal(size=200))
GRID, RUN = {"x": np.linspace(0, 10, 21)}, {"seed": 1, "progress": False}


@pytest.mark.slow
def test_rows_that_are_pasted_again_converge():
    assert dqp.fit("y ~ x", DATA.loc[DATA.index.repeat(WHOLE)], **RUN).converged


@pytest.mark.filterwarnings("ignore::dqp_framework.DataWarning")
@pytest.mark.parametrize("weights", [UNEVEN, np.ceil(1000 * UNEVEN)])
def test_false_counts_that_a_few_rows_dominate_are_refused(weights):
    with pytest.raises(dqp.DataError, match=r'10 hold \d+% of the weights.*"relative"'):
        dqp.fit("y ~ x", DATA, weights=weights, **RUN)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dqp_framework.DQPWarning")
@pytest.mark.parametrize(
    ("weights", "kind"), [(UNEVEN, "relative"), (np.ceil(1000 * np.sqrt(UNEVEN)), "frequency")]
)
def test_other_uneven_weights_keep_the_curves_near_the_data(weights, kind):
    fit = dqp.fit("y ~ x", DATA, weights=weights, weight_kind=kind, draws=100, **RUN)
    assert np.abs(fit.predict(GRID).to_numpy()).max() < 2 * DATA["y"].abs().max()


def test_counts_narrow_the_bands_and_relative_weights_do_not():
    def width(**options):
        band = dqp.fit("y ~ x", DATA, sampler="laplace", **options, **RUN).band(GRID, 0.5)
        return (band["upper"] - band["lower"]).to_numpy().mean()

    plain, four = width(), np.full(200, 4)
    assert width(weights=four, weight_kind="relative") == pytest.approx(plain)
    assert 0.4 < width(weights=four) / plain < 0.75
