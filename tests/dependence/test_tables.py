"""Dependent rows with weights, copies, censoring and awkward columns."""

import attrs
import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_plugins import Matern32, Neighbours


@attrs.frozen
class Disc(dqp.StationaryKernel):
    """Not positive definite."""

    def correlation(self, distance):
        return 1.0 * (distance < 1)


TABLES = {
    "exact": lambda data: data,
    "rounded": lambda data: data.round({"y": 0}),
    "rounded at repeated places": lambda data: data.round(0),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_weight_of_two_is_a_row_pasted_twice(name, quick, data):
    table, weights = TABLES[name](data.head(50)), 1 + np.arange(50) % 2
    pasted = quick(table.loc[table.index.repeat(weights)].sample(frac=1, random_state=0))
    weighted = quick(table, weights=weights)
    np.testing.assert_allclose(weighted.predict(table), pasted.predict(table), atol=1e-6)
    # Equal rows are evidence only where a place also has other responses.
    assert weighted._record.history.size == (75 if "repeated" in name else 50)
    np.testing.assert_array_equal(
        weighted.extend(2, progress=False)._draws[:, :50], weighted._draws
    )


def test_copies_do_not_let_the_spread_close_in_on_rows(quick, field):
    rows = field(250, 1)
    train, test = rows[:100], rows[100:]
    once, copied = (quick(train, weights=np.full(100, n)).score(test) for n in (1, 3))
    assert copied["log_density"] > once["log_density"] - 0.1


def test_the_order_of_the_table_and_its_units_play_no_part(quick, data, fit):
    names = {"east": "x [km]", "north": "class"}
    other = data.assign(east=data.east * 1e12, north=data.north * 1e-12).rename(columns=names)
    found = quick(other[::-1], dependence=Neighbours(columns=list(names.values())))
    np.testing.assert_allclose(found.predict(other), fit.predict(data), atol=1e-3)
    ranges = found.dependence_parameters["rough_range[x [km]]"]
    assert ranges == pytest.approx(1e12 * fit.dependence_parameters["rough_range[east]"], rel=1e-2)


def test_censored_neighbours_do_not_pass_for_noise(quick, field):
    data = field(150)
    limits = data.y.mean() + 0.5 + 1.5 * np.random.default_rng(1).normal(size=150)
    marks = np.where(data.y > limits, "right", "none")
    fit = quick(data.assign(y=np.minimum(data.y, limits)), censored=marks)
    # The truth is 0.02, and the limits at face value give over a half.
    assert fit.dependence_parameters["nugget"] < 0.25


def test_a_limit_is_read_from_the_ends_of_an_interval(quick, data):
    high = data.y > 1
    ends = (data.y.clip(upper=1), data.y.mask(high, np.inf))
    fit = quick(data, censored=ends, response="normal")
    kept = fit._record.conditioning
    imputed = kept.values[kept.positions][high]
    assert np.all(imputed > 1)
    assert np.any(imputed < data.y[high])


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.slow
def test_a_pile_neither_passes_for_skew_nor_hides_it(skewed, quick, field):
    data = field(150)
    piled = (data.y - data.y.quantile(0.4)).clip(lower=0)
    fit = quick(data.assign(y=np.expm1(piled) if skewed else piled))
    assert ("link" in repr(fit)) == skewed
    assert fit.predict().min(axis=None) == 0


def test_a_change_of_link_does_not_carry_a_kernel_into_other_units(quick, field):
    data = field(150)
    data["y"] = 1000 * np.expm1((data.y - data.y.quantile(0.4)).clip(lower=0))
    fit = quick(data)
    assert fit.choices.loc["link", "reason"] == "log odds under the dependence"
    told = quick(data, link=fit._record.bound.link)
    assert fit.dependence_parameters.to_dict() == pytest.approx(
        told.dependence_parameters.to_dict()
    )


def test_a_wild_response_spares_its_neighbours(quick, data, fit):
    wild = quick(data.assign(y=data.y.mask(data.index == 3, 1e9)))
    new = data.drop(index=3)
    assert (wild.predict(new, 0.5) - fit.predict(new, 0.5)).abs().max(axis=None) < np.ptp(data.y)


def test_far_rows_get_the_population_and_no_rows_get_nothing(fit, data):
    far = data.head(3).assign(east=1e300)
    spans = [np.ptp(fit.interval(rows).to_numpy(), axis=1) for rows in (data.head(3), far)]
    assert np.all(spans[1] > spans[0])
    population = fit.predict(data[["a"]].head(3), 0.5, conditional=False)
    np.testing.assert_allclose(fit.predict(far, 0.5), population, atol=0.1)
    assert fit.band(data.head(0)).shape == (0, 14)
    assert fit.sample(data.head(0), joint=True).shape == (0, 1)


def test_dates_categories_and_gaps(quick, data):
    table = data.assign(
        day=pd.Timestamp("2020") + pd.to_timedelta(300 * data.east.mask(data.index < 2), "D"),
        farm=[f"farm {k % 25}" for k in range(len(data))],
        flat=1.0,
    )
    with pytest.warns(dqp.DataWarning, match="2 of 80 rows were left out.*'day'"):
        fit = quick(table, dependence=Neighbours(columns=["day", "north", "farm", "flat"]))
    with pytest.warns(dqp.DataWarning) as caught:
        found = fit.predict(table.head(4).assign(farm="new"), 0.5)[0.5]
    assert found.isna().tolist() == [True, True, False, False]
    assert any("unseen" in str(warning.message) for warning in caught)


def test_two_rows(quick, data):
    assert np.isfinite(quick(data.head(2)).interval(data)).all(axis=None)


@pytest.mark.parametrize(
    ("dependence", "message"),
    [
        (Neighbours(columns="y"), "'y', which is the response"),
        (Neighbours(Matern32(columns="west")), "no column 'west'"),
        (Neighbours(columns="flat"), "no column that varies"),
        (Neighbours(Disc(columns=["east", "north"])), "not positive definite"),
        (Neighbours(columns="a`b"), "Rename it"),
        (Neighbours(columns="side", nugget=0), "same 'side'. Leave out nugget="),
    ],
)
def test_what_cannot_work_is_refused(dependence, message, quick, data):
    table = data.assign(flat=1.0, side=data.east.round(), **{"a`b": data.east})
    with pytest.raises(dqp.DQPError, match=message):
        quick(table, dependence=dependence)
