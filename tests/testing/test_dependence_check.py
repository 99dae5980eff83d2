"""The check of a dependence accepts a sound plug-in, and names each fault."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse

import dqp_framework as dqp
from dqp_framework import testing


@attrs.frozen
class Autoregression(dqp.Dependence):
    """Each row leans on the latest known row before it."""

    phi: float = 0.5

    def order(self, predictors):
        return np.argsort(predictors.points()[:, 0], kind="stable")

    def learn(self, known):
        values = known.values
        phi = np.clip(values[1:] @ values[:-1] / (values @ values), 0.01, 0.99)
        return attrs.evolve(self, phi=float(phi))

    def condition(self, known, rows, before, without):
        times, asked = known.predictors.points()[:, 0], rows.points()[:, 0]
        last = np.minimum(np.searchsorted(times, asked), before) - 1
        last -= last == without
        led = np.flatnonzero(last >= 0)
        shares = np.zeros(rows.size)
        shares[led] = self.phi ** (asked[led] - times[last[led]])
        weights = sparse.csr_array((shares[led], (led, last[led])), (rows.size, times.size))
        return dqp.Conditional(weights, np.sqrt(1 - shares**2))

    def describe(self):
        return {"phi": self.phi}


def _changed(**changes):
    """A ``condition`` with some fields replaced, by functions of the law and the known rows."""

    def condition(self, known, *rest):
        law = Autoregression.condition(self, known, *rest)
        return attrs.evolve(law, **{name: make(law, known) for name, make in changes.items()})

    return {"condition": condition}


def _reads_ahead(self, known, rows, before, without):
    return Autoregression.condition(self, known, rows, before + known.values.size, without)


def _reads_itself(self, known, rows, before, without):
    law, own = Autoregression.condition(self, known, rows, before, without), without >= 0
    extra = sparse.csr_array((own[own] / 9, (np.flatnonzero(own), without[own])), law.weights.shape)
    return attrs.evolve(law, weights=law.weights + extra)


def _forgets(self, known):
    learned = attrs.evolve(self)
    object.__setattr__(learned, "hidden", 0.5)
    return learned


def _hidden(self, known, *rest):
    return Autoregression(getattr(self, "hidden", 0.9)).condition(known, *rest)


FAULTS = {
    "each row once": {"order": lambda self, predictors: np.zeros(predictors.size, int)},
    "must return a Dependence": {"learn": lambda self, known: None},
    "change what it reads": {"learn": lambda self, known: attrs.evolve(self, columns="z")},
    "sparse matrix": _changed(weights=lambda law, _: law.weights.toarray()),
    "one value for each row": _changed(spread=lambda law, _: 1.0),
    "finite and positive": _changed(spread=lambda law, _: -law.spread),
    "cannot exceed it": _changed(noise=lambda law, _: 1.0),
    "weight on a known row": {"condition": _reads_ahead},
    "that it may not use": {"condition": _reads_itself},
    "1 with no neighbours": _changed(spread=lambda law, _: 2 * law.spread),
    "other rows are asked": _changed(weights=lambda law, _: law.weights / law.spread.size),
    "reads the residual": _changed(weights=lambda law, known: law.weights * known.values.std()),
    "differently after saving": {"learn": _forgets, "condition": _hidden},
    "describe must give numbers": {"describe": lambda self: {"phi": np.nan}},
}


@pytest.mark.parametrize(("number", "message"), list(enumerate(FAULTS)))
def test_fault_is_named(number, message):
    faulty = type(f"FaultyDependence{number}", (Autoregression,), FAULTS[message])
    with pytest.raises(AssertionError, match=f"^{faulty.__name__}: .*{message}"):
        testing.check_dependence(faulty())


def test_a_sound_plug_in_passes_fits_and_is_saved(tmp_path):
    testing.check_component(Autoregression())
    rng, size, phi = np.random.default_rng(0), 300, 0.7
    data = pd.DataFrame({"day": np.arange(size), "x": rng.normal(size=size)})
    data["y"] = data.x + signal.lfilter([1], [1, -phi], rng.normal(size=size))
    dependence = Autoregression(columns="day")
    fit = dqp.fit("y ~ x", data[::-1], dependence=dependence, draws=20, seed=1, progress=False)
    assert abs(fit.dependence_parameters["phi"] - phi) < 4 * np.sqrt((1 - phi**2) / size)
    fit.save(tmp_path / "fit.nc")
    new = {"day": [size, size + 50], "x": [0.0, 0.0]}
    pd.testing.assert_frame_equal(dqp.load(tmp_path / "fit.nc").interval(new), fit.interval(new))
    soon, late = np.ptp(fit.interval(new).to_numpy(), axis=1)
    assert soon < late
