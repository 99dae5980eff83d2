"""Short fits, and their round trip through a file."""

import pandas as pd
import pytest

import dqp_framework as dqp


@pytest.fixture(scope="session")
def quick():
    def fit(formula, data, **options):
        usual = {"sampler": "laplace", "dependence": "independent", "chains": 2, "draws": 70}
        return dqp.fit(formula, data, seed=1, progress=False, **(usual | options))

    return fit


@pytest.fixture
def assert_survives_saving(tmp_path):
    def check(fit, rows):
        fit.save(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(
            dqp.load(tmp_path / "fit.nc").predict(rows), fit.predict(rows)
        )

    return check
