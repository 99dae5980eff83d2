"""The drawings of a layout and of a prior."""

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_plugins import Dyadic


def test_a_layout_joins_each_level_to_both_parents():
    ax = dqp.plot_layout(Dyadic(2))
    far, near, nodes = ax.collections
    edges = {tuple(edge[:, 0]) for lines in (far, near) for edge in lines.get_segments()}
    assert edges == {(0, 0.5), (1, 0.5), (0, 0.25), (0.5, 0.25), (0.5, 0.75), (1, 0.75)}
    assert dict(nodes.get_offsets().tolist()) == {0: 0, 1: 0, 0.5: 1, 0.25: 2, 0.75: 2}
    assert {text.get_text() for text in ax.texts} == {"0.25", "0.5", "0.75"}


def test_a_layout_may_be_named():
    assert len(dqp.plot_layout("auto").texts) == dqp.Model().layout.all_levels().size
    with pytest.raises(dqp.ModelError, match="PyramidLayout"):
        dqp.plot_layout([0.1, 0.5])


def test_prior_curves_are_those_of_sample_prior(fit, table):
    ax = dqp.plot_prior(fit.model, "y ~ x", table, levels=0.5, draws=3, seed=4)
    draws = fit.model.sample_prior("y ~ x", table, levels=0.5, draws=3, seed=4)
    ends = draws.values[0][:, [table["x"].argmin(), table["x"].argmax()], 0]
    np.testing.assert_allclose([line.get_ydata()[[0, -1]] for line in ax.lines], ends, rtol=1e-6)


@pytest.mark.parametrize("formula", ["~ day + group", "unknown ~ group", "y ~ 1"])
def test_a_prior_needs_neither_response_nor_predictor(fit, table, formula):
    ax = dqp.plot_prior(fit.model, formula, table, draws=2, seed=1)
    curves = np.reshape([line.get_ydata() for line in ax.lines], (2, 3, -1))
    assert (np.diff(curves, axis=1) > 0).all()


def test_a_prior_without_a_response_takes_a_predictor_named_response(fit, table):
    renamed = table.rename(columns={"x": "response"})
    ours, usual = (
        dqp.plot_prior(fit.model, formula, data, draws=1, seed=1).lines[1].get_xydata()
        for formula, data in [("~ response", renamed), ("~ x", table)]
    )
    np.testing.assert_array_equal(ours, usual)


def test_a_prior_tells_once_of_incomplete_rows(fit, table):
    holed = table.assign(x=table["x"].mask(table.index < 3), y=table["y"].mask(table.index == 9))
    with pytest.warns(dqp.DataWarning, match="4 of 120") as caught:
        ax = dqp.plot_prior(fit.model, "y ~ x", holed, draws=1, seed=1)
    assert len(caught) == 1
    assert np.isfinite(ax.lines[1].get_xydata()).all()
