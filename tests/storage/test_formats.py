"""Files of each format version, made by ``make_formats.py``, open and predict in every release."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import dqp_framework as dqp

FOLDER = Path(__file__).parent
# Room for another machine's rounding, but not for another model.
TOLERANCE = {"rtol": 1e-5, "atol": 1e-5}


@pytest.mark.parametrize(
    "name", sorted(f"{path.parent.name}/{path.stem}" for path in FOLDER.glob("format_*/*.json"))
)
@pytest.mark.filterwarnings("ignore:This answers only the sample")
def test_an_old_file_gives_its_old_answers(name):
    fit = dqp.load(FOLDER / f"{name}.nc")
    stored = json.loads((FOLDER / f"{name}.json").read_text())
    assert_allclose(fit.predict(stored["rows"], stored["levels"]), stored["predict"], **TOLERANCE)
    assert_allclose(fit.predict().mean(), stored["training_means"], **TOLERANCE)
    for question in ("interval", "cdf", "log_density"):
        assert_allclose(getattr(fit, question)(stored["rows"]), stored[question], **TOLERANCE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dqp_framework.DQPWarning")
def test_a_pyramid_that_gained_splits_after_sampling_keeps_them_when_it_is_extended():
    fit = dqp.load(FOLDER / "format_2" / "deepened.nc")
    longer = fit.extend(2, progress=False)
    assert longer._record.bound.splits == fit._record.bound.splits
    assert_allclose(longer.predict({"x": [0.4]}), fit.predict({"x": [0.4]}), atol=0.2)
