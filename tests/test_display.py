"""Models, fits and summaries in a terminal and in a notebook."""

import attrs
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
import dqp_plugins
from dqp_framework._display import Summary
from dqp_plugins import Oblique

NAME = "<img src=x>\x1b[2J"
PLAIN = {"trend": "linear", "scale": "constant", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(size=99), np.nan)
    y = np.round(np.exp(3 + x + rng.normal(size=100) / 3))
    return pd.DataFrame({"x": x, "y": y, "g": rng.choice(["!", NAME, "long " * 30], 100)})


@pytest.fixture(scope="module")
def short(data):
    run = {"chains": 2, "draws": 20, "warmup": 20}
    with pytest.warns(dqp.ConvergenceWarning):
        return dqp.fit("y ~ x + g", data.dropna(), response="normal", tilt="none", **run, **PLAIN)


@pytest.fixture(scope="module")
def approximate(data):
    options = {"response": "log_normal", "sampler": "laplace", "levels": [0.2, 0.7], **PLAIN}
    with pytest.warns(dqp.DataWarning):
        return dqp.fit(f"`{NAME}` ~ x", data.rename(columns={"y": NAME}), draws=10, **options)


def words(thing):
    return " ".join(repr(thing).split())


def test_a_model_shows_the_call_that_makes_it():
    assert repr(dqp.Model()) == "Model()"
    model = dqp.Model(layout=Oblique([0.1, 0.5]), response="normal", sampler="slice")
    assert eval(repr(model), {"Model": dqp.Model, **vars(dqp_plugins)}) == model
    assert "trend" not in repr(model)
    assert all(name in model._repr_html_() for name in attrs.fields_dict(dqp.Model))


def test_a_long_model_is_cut_short():
    lines = repr(dqp.Model(layout=Oblique(np.arange(1, 500) / 500))).splitlines()
    assert len(lines) < 10
    assert max(map(len, lines)) <= 80


def test_a_fit_says_what_ran_and_that_it_has_not_converged(short):
    for part in ("y ~ x + g", "rows 99", "hmc, 2 chains x 20 draws", "NOT CONVERGED: R-hat"):
        assert part in words(short)
    assert not any(part in words(short) for part in ("link", "approximate", "PARTIAL"))
    assert "PARTIAL" in words(dqp.Fit(attrs.evolve(short._record, partial=True), short.tree))


def test_a_fit_shows_its_link_levels_and_notes(approximate):
    for part in ("status approximate", "link log", "levels 0.2, 0.7", "rounded", "left out"):
        assert part in words(approximate)


def test_a_loaded_fit_reads_the_same(short, tmp_path):
    short.save(tmp_path / "fit.nc", data=False)
    assert words(dqp.load(tmp_path / "fit.nc")).replace(" (not saved with the fit)", "") == words(
        short
    )


def test_users_text_is_escaped(approximate, short):
    model = dqp.Model(trend=dqp_plugins.LinearTrend(columns=[NAME]))
    for thing in (approximate, short.summary(), model):
        assert "\x1b" not in repr(thing) + thing._repr_html_()
        assert "<img" not in thing._repr_html_()
        assert "&lt;img" in thing._repr_html_()


def test_a_summary_prints_whole_in_80_columns(short):
    table = short.summary()
    with pd.option_context("display.max_rows", 4, "display.max_columns", 2):
        lines = str(table).splitlines()
    assert lines[0].split() == list(table.columns)
    assert max(map(len, lines)) <= 80
    printed = [line.split()[-6:] for line in lines[1:] if line[-1].isdigit()]
    np.testing.assert_allclose(np.array(printed, dtype=float), table, rtol=5e-3)
    assert type(table[["mean"]]) is pd.DataFrame


def test_a_summary_keeps_the_digits_that_its_spread_calls_for():
    text = repr(Summary({"mean": [2020.126, 0.0], "sd": [0.03, np.nan]}, ["a", "b"]))
    assert text.split() == ["mean", "sd", "a", "2020.126", "0.03", "b", "0", "nan"]
