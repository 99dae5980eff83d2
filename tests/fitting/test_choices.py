"""What a fit chooses for itself, and that a user's part is offered the same choices."""

import ast
import warnings
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dqp_framework as dqp
import dqp_plugins as plugins

QUICK = {"sampler": "laplace", "chains": 2, "draws": 60, "seed": 1, "progress": False}
AUTOMATIC = {
    "trend": plugins.AutoTrend,
    "scale": plugins.AutoScale,
    "process": plugins.AutoProcess,
    "response": plugins.AutoResponse,
    "layout": plugins.AutoLayout,
    "split": plugins.BetaSplit,
    "fill": plugins.SmoothFill,
}


@attrs.frozen
class Cauchy(dqp.StationaryKernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)


@attrs.frozen
class BorrowedTrend(dqp.TrendModel):
    automatic = True

    def terms(self, context):
        return plugins.AutoTrend().terms(context)


@attrs.frozen
class BorrowedScale(dqp.ScaleModel):
    automatic = True

    def terms(self, context):
        return plugins.AutoScale().terms(context)


@pytest.fixture(scope="module")
def field():
    """A rough field, whose exponential is the response."""
    rng = np.random.default_rng(0)
    places = rng.random((250, 2))
    covariance = np.exp(-6 * np.linalg.norm(places[:, None] - places, axis=2)) + 0.01 * np.eye(250)
    y = np.exp(np.linalg.cholesky(covariance) @ rng.normal(size=250))
    return pd.DataFrame({"a": places[:, 0], "b": places[:, 1], "y": y})


@pytest.fixture(scope="module")
def default(field):
    return dqp.fit("y ~ a + b", field, **QUICK)


@pytest.fixture(scope="module")
def growth():
    rng = np.random.default_rng(0)
    x = rng.random(300)
    return pd.DataFrame({"x": x, "y": np.exp(3 * x + 0.4 * rng.normal(size=300))})


def test_the_core_compares_no_part_with_a_built_in_one():
    def mentions_built_in(node):
        names = (getattr(each, "id", None) for each in ast.walk(node))
        return not {"built_in", "BUILT_IN"}.isdisjoint(names)

    def asks(node):
        if isinstance(node, ast.Compare):
            named = (getattr(side, "attr", None) for side in (node.left, *node.comparators))
            return mentions_built_in(node) or "registered_name" in named
        is_test = getattr(getattr(node, "func", None), "id", None) in ("isinstance", "issubclass")
        return is_test and mentions_built_in(node)

    assert asks(ast.parse('type(part) is type(built_in("trend", "auto"))').body[0].value)
    root = Path(dqp.__file__).parent
    found = [
        f"{path.relative_to(root)}:{node.lineno}"
        for path in root.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if asks(node)
    ]
    # Saving asks, to leave out a check on loading that the stored files' tests make of built-ins.
    assert [place.partition(":")[0] for place in found] == ["_storage/codec.py"]


@pytest.mark.parametrize("strangers", [False, True])
def test_subclasses_and_strangers_get_the_defaults_draws(field, default, strangers):
    parts = {k: attrs.frozen(type(f"My{k}", (cls,), {}))() for k, cls in AUTOMATIC.items()}
    parts |= {"trend": BorrowedTrend(), "scale": BorrowedScale()} if strangers else {}
    fit = dqp.fit("y ~ a + b", field, **parts, **QUICK)
    assert_array_equal(fit._draws, default._draws)
    assert fit.choices["taken"].equals(default.choices["taken"])


@pytest.mark.parametrize("kind", ["trend", "scale"])
def test_a_users_kernel_keeps_the_link_the_bounds_and_the_neighbours(field, default, kind):
    fit = dqp.fit("y ~ a + b", field, **{kind: AUTOMATIC[kind](Cauchy())}, **QUICK)
    taken = fit.choices["taken"]
    assert taken["link"].startswith("soft_log")
    assert taken["bounds"] == default.choices.taken["bounds"]
    # A trend's own kernel may follow the whole field, and then the data turn the neighbours down.
    assert taken["dependence"] == "neighbours" or kind == "trend"
    assert fit.model.dependence.optional


def test_choices_are_scored_shown_and_saved(default, tmp_path):
    choices = default.choices
    assert {"bounds", "clusters", "link", "dependence", "pyramid", "sampler"} <= set(choices.index)
    for name, best in (("link", max), ("dependence", min)):
        scores = choices.loc[name, "scores"]
        assert len(scores) > 1
        assert best(scores, key=scores.get) == choices.loc[name, "taken"]
    assert choices["reason"].str.len().min() > 0
    assert "held-out error" in repr(default.summary())
    assert "held-out error" in default.summary()._repr_html_()
    default.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dqp.load(tmp_path / "fit.nc").choices, choices)
    assert default.extend(2, progress=False).choices.index.equals(choices.index)


@pytest.mark.parametrize("link", ["log", dqp.LogLink()])
def test_a_given_logarithm_is_the_fit_to_the_logarithm(growth, link):
    parts = {"trend": "linear", "scale": "constant", "response": "normal", **QUICK}
    linked, logged = (
        dqp.fit("y ~ x", growth, link=link, **parts),
        dqp.fit("log(y) ~ x", growth, **parts),
    )
    new = {"x": [0.2, 3.0]}
    assert_allclose(
        np.log(linked.quantiles(new, [0.1, 0.999])), logged.quantiles(new, [0.1, 0.999]), 1e-4
    )
    assert linked.choices.loc["link", ["taken", "reason"]].tolist() == ["log", "given"]


@pytest.mark.parametrize(
    "parts", [{"response": "skew_t"}, {"trend": "linear", "scale": "constant"}]
)
def test_auto_brings_back_a_link_that_a_named_part_turned_off(growth, parts):
    asked = dqp.fit("y ~ x", growth, link="auto", bounds="auto", **parts, **QUICK)
    assert len(asked.choices.scores["link"]) > 1
    assert "trend" not in parts or asked.choices.taken["link"] != "identity"
    assert asked.choices.taken["bounds"] == "0 to inf"


def test_a_choice_that_is_off_and_would_have_mattered_is_named(growth, field):
    straight = {"trend": "linear", "scale": "constant", **QUICK}
    with warnings.catch_warnings(record=True, action="always") as caught:
        dqp.fit("y ~ x", growth, response="normal", tilt="none", **straight)
        dqp.fit("log(y) ~ a + b", field, **straight)
    said = " ".join(str(each.message) for each in caught)
    assert [name for name in ("link", "bounds", "dependence") if f'{name}="auto"' not in said] == []
    with warnings.catch_warnings(action="error", category=dqp.DQPWarning):
        dqp.fit("log(y) ~ x", growth, **straight)
        dqp.fit("log(y) ~ a + b", field, dependence="independent", **straight)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"link": "logit"}, dqp.ModelError, "link must be"),
        ({"link": dqp.LogLink}, dqp.ModelError, "instance of Link"),
        ({"link": dqp.LogLink(2.0)}, dqp.DataError, "outside the range of link"),
        ({"link": "identity", "response": "gamma"}, dqp.ModelError, "a link of its own"),
    ],
)
def test_a_link_that_cannot_work_is_refused(growth, options, error, message):
    with pytest.raises(error, match=message):
        dqp.fit("y ~ x", growth, **options, **QUICK)


def test_a_screen_keeps_what_acts_alone_on_the_spread_or_in_a_pair():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 40))
    y = x[:, 3] ** 2 + x[:, 11] * x[:, 25] + np.exp(0.5 * x[:, 37]) * rng.normal(size=800)
    table = {"y": y} | {f"x{k}": column for k, column in enumerate(x.T)}
    bound = dqp.Model(dependence="independent").bind("y ~ .", table, link="identity").bound
    curves = {name for term in bound.trend_terms for name in term.basis.smooth_in()}
    assert {"x3", "x11", "x25", "x37"} <= curves
    assert len(curves) <= 8
    assert "smooth_x11:x25" in [term.name for term in bound.trend_terms]
