"""A loaded fit answers as the original did, whatever its components and columns."""

import datetime
import decimal
import pathlib
import subprocess
import sys
import textwrap

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import dqp_framework as dqp
import dqp_plugins as parts

ROW = np.arange(36)
DAYS = pd.date_range("2020-03-15", periods=ROW.size)
Y = np.exp(ROW / 36 + 0.3 * np.random.default_rng(0).normal(size=ROW.size))
DATA = pd.DataFrame({"x": ROW % 6 / 5, "z": ROW % 2 * 1.0, "g": list("abc") * 12, "y": Y})
NEW = pd.DataFrame({"x": [0.2, 0.33, 4.0], "z": [0, 0.5, 1], "g": list("cab"), "y": 1.5})
PLAIN = {"trend": "linear", "scale": "constant", "process": "constant", "response": "normal"}
RUN = {"sampler": "laplace", "chains": 2, "draws": 6, "warmup": 4, "seed": 1, "progress": False}
COLUMNS = {
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "dates": [day.date() for day in DAYS],
    "text dates": DAYS.strftime("%F"),
    "quarters": pd.period_range("2000Q1", periods=ROW.size, freq="Q"),
    "durations": pd.to_timedelta(ROW, unit="h"),
    "decimals": [decimal.Decimal(k) / 10 for k in ROW.tolist()],
    "half": ROW.astype(np.float16),
    "extended": ROW.astype(np.longdouble),
    "nullable": pd.array(ROW, dtype="Int64"),
    "booleans": pd.array(ROW % 3 == 0, dtype="boolean"),
    "bytes": np.array([b"a", "é".encode()] * 18),
    "bins": pd.cut(ROW, 3),
    "mixed": [1, "a", "b", "NA"] * 9,
}
MODELS = [
    {"trend": None, "scale": None, "process": None, "response": None, "sampler": "hmc"},
    {"trend": "spline", "scale": "log_linear", "response": "gamma", "layout": parts.Dyadic(2)},
    {"trend": "constant", "scale": "gaussian_process", "response": "skew_t", "split": "gamma"},
    {"trend": parts.FixedTrend("2 * x"), "scale": parts.FixedScale("exp(x)"), "sampler": "hmc"},
    {"scale": parts.PlugInScale("site"), "response": "student_t", "process": "student_t"},
    {"scale": parts.PlugInScale("regressed"), "response": stats.logistic()},
    {"scale": parts.PlugInScale("pooled"), "response": "log_normal"},
    {"response": stats.Normal(), "split": parts.BetaSplit("(depth + 5)**2 * (1 + z)")},
    {
        "layout": parts.General([[0.25], 0.5, [0.7, 0.9]]),
        "process": parts.GaussianProcess(parts.Exponential(2.0), kernels={0.5: parts.Matern32(1)}),
        "fill": "linear",
        "sampler": "slice",
    },
    {"process": parts.GaussianProcess(parts.Exponential(2.0)), "sampler": "metropolis"},
    {
        "trend": parts.GaussianProcessTrend(
            parts.Periodic(columns="x") * parts.SquaredExponential(1.0) + parts.Constant()
        ),
        "scale": parts.GaussianProcessScale(parts.GreatCircle(columns=("x", "z"))),
    },
]

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def fitted(formula, data, **arguments):
    return dqp.fit(formula, data, **(PLAIN | RUN | arguments))


def reloaded(fit, folder, **options):
    fit.save(folder / "fit.nc", **options)
    return dqp.load(folder / "fit.nc")


@pytest.mark.slow
def test_every_component_and_column_in_a_new_process(tmp_path):
    cases = [(fitted("y ~ x + z + g", DATA, **model), NEW) for model in MODELS]
    cases.append((fitted("log(y) ~ bs(x, df=4) + scale(z):C(g) + poly(x, 2)", DATA), NEW))
    cases.append((fitted("y ~ .", pd.DataFrame({**COLUMNS, "y": Y})), None))
    for number, (fit, _) in enumerate(cases):
        fit.save(tmp_path / f"{number}.nc")
    script = f"""
        import sys, numpy as np, dqp_framework as dqp
        for number, given in enumerate({[new is not None for _, new in cases]}):
            fit = dqp.load(f"{{sys.argv[1]}}/{{number}}.nc")
            new = {NEW.to_dict("list")} if given else None
            answers = [fit.predict(new), fit.interval(new), fit.log_density(new)]
            np.save(f"{{sys.argv[1]}}/{{number}}.npy", np.column_stack(answers))
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script), tmp_path], check=True)
    for number, (fit, new) in enumerate(cases):
        expected = np.column_stack([fit.predict(new), fit.interval(new), fit.log_density(new)])
        assert np.array_equal(np.load(tmp_path / f"{number}.npy"), expected), fit.model


def test_every_kind_of_column(tmp_path):
    data = pd.DataFrame({**COLUMNS, "y": Y})
    fit = fitted("y ~ .", data)
    loaded = reloaded(fit, tmp_path)
    assert np.array_equal(loaded.predict(), fit.predict())
    assert np.array_equal(loaded.predict(data), fit.predict())


def test_the_index_is_kept(tmp_path):
    levels = [DAYS.tz_localize("Asia/Tokyo"), COLUMNS["quarters"], DATA.g, -ROW]
    index = pd.MultiIndex.from_arrays(levels, names=["day", None, "g", "number"])
    found = reloaded(fitted("y ~ x", DATA.set_axis(index)), tmp_path).predict().index
    assert found.equals(index)
    assert found.names == index.names


@pytest.mark.parametrize("response", ["draw", "größe m²"])
def test_odd_column_names(tmp_path, response):
    names = [
        "level",
        "chain",
        "site",
        "term",
        "row",
        "quantiles",
        "Intercept",
        "km/h",
        "km h",
        "日本",
    ]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(ROW.size, len(names))), columns=names)
    fit = fitted(f"`{response}` ~ .", data.assign(**{response: Y}))
    fit.add_log_likelihood()
    loaded = reloaded(fit, tmp_path)
    plain = fitted("y ~ .", data.set_axis(list("abcdefghij"), axis=1).assign(y=Y))
    assert loaded.predict(data).to_numpy() == pytest.approx(plain.predict().to_numpy())
    terms = [name.replace("Intercept", "`Intercept`") for name in names]
    assert loaded.linearize().term.values.tolist() == ["Intercept", *terms]
    assert loaded.summary()["mean"].tolist() == pytest.approx(plain.summary()["mean"].tolist())


# The ohm and angstrom signs, and Korean in separate letters, as macOS spells it.
UNNORMALISED = ["\u2126", "\u212b", "\u1112\u1161\u11ab"]


@pytest.mark.parametrize(
    "names",
    [[*UNNORMALISED, "\u03a9"], ["e\u0301", "\xe9", "\U00020000" * 60, "\U00020001" * 60]],
    ids=["changed", "alike or long"],
)
def test_names_and_labels_that_netcdf_would_change(tmp_path, names):
    response, category, *others = names
    labels = [*UNNORMALISED, "\u03a9", "a\0b", "a\\0b"] * 6
    columns = {response: Y, category: pd.Series(labels, dtype=object)}
    data = pd.DataFrame(columns | {name: np.cos(ROW * (k + 1)) for k, name in enumerate(others)})
    options = {"trend": "auto", "checkpoint": tmp_path / "run.nc"}
    fit, resumed = (fitted(f"`{response}` ~ .", data, **options) for _ in range(2))
    xr.testing.assert_identical(resumed.tree, fit.tree)
    fit.add_log_likelihood()
    loaded = reloaded(fit, tmp_path)
    xr.testing.assert_identical(loaded.tree, fit.tree)
    assert np.array_equal(loaded.predict(data), fit.predict(data))


ATTRIBUTES = {
    "nothing": None,
    "flag": True,
    "empty": "",
    "huge": 2**70,
    "list": [1.5, 2.5],
    "one": ["a"],
    "nested": {"a": (1, None, {2}), 3: [b"\xff", 1j, float("inf"), []]},
    "text": "a\0b\udcff",
    "matrix": np.eye(2, dtype=np.float16),
    "day": np.datetime64("2020-01-02"),
    "times": [DAYS[0], DAYS[1] - DAYS[0], datetime.date(2020, 1, 2), datetime.timedelta(1, 2, 3)],
    "path": pathlib.Path("a/b"),
    **dict.fromkeys(["km/h", "km_h", "\u2126", "\u03a9", "", 7, "NAME", "coordinates"], "kept"),
    "_NCProperties": "kept",
}


def test_attributes_that_netcdf_cannot_hold(tmp_path):
    def owners(tree):
        return tree, tree["posterior"], tree["posterior"]["quantiles"]

    fit = fitted("y ~ x", DATA)
    for owner in owners(fit.tree):
        owner.attrs.update(ATTRIBUTES)
    loaded = reloaded(reloaded(fit, tmp_path), tmp_path)
    for before, after in zip(owners(fit.tree), owners(loaded.tree), strict=True):
        assert set(before.attrs) == set(after.attrs)
        for key, value in ATTRIBUTES.items():
            assert before.attrs[key] is value
            assert repr(after.attrs[key]) == repr(value)
    with netCDF4.Dataset(tmp_path / "fit.nc") as file:
        assert (file.nothing, file.list.tolist()) == ("None", [1.5, 2.5])


def test_any_other_attribute_is_saved_as_text(tmp_path):
    fit = fitted("y ~ x", DATA)
    fit.tree.attrs["rows"] = range(3)
    with pytest.warns(dqp.DQPWarning, match="'rows' is saved as text"):
        assert reloaded(fit, tmp_path).tree.attrs["rows"] == "range(0, 3)"


def test_save_load_and_save_to_the_same_path(tmp_path):
    data = DATA.assign(y=np.maximum(Y, 1.3).round(1), w=1 + ROW % 2, lost=ROW == 20)
    fit = fitted("y ~ x + g", data, weights="w", censored="lost", levels=[0.7, 0.2])
    loaded = reloaded(reloaded(fit, tmp_path), tmp_path)
    xr.testing.assert_identical(loaded.tree, fit.tree)
    assert (loaded.model, loaded.levels, loaded.resolution) == (
        fit.model,
        (0.7, 0.2),
        fit.resolution,
    )
    for question in ("predict", "band", "interval", "cdf", "linearize", "summary"):
        assert np.array_equal(getattr(loaded, question)(), getattr(fit, question)()), question
    assert np.array_equal(loaded.sample(seed=1), fit.sample(seed=1))
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_a_fit_without_its_data(tmp_path):
    fit = fitted("y ~ x + g", DATA)
    loaded = reloaded(reloaded(fit, tmp_path, data=False), tmp_path)
    assert np.array_equal(loaded.predict(NEW), fit.predict(NEW))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert Y[7].tobytes() not in (tmp_path / "fit.nc").read_bytes()
    for needs_data in (loaded.predict, loaded.linearize, loaded.extend):
        with pytest.raises(dqp.DataError, match="without its data"):
            needs_data()


def test_a_python_function_is_given_again_on_loading(tmp_path):
    def rising(x):
        return 1 + x

    fit = fitted("y ~ x", DATA, trend=parts.FixedTrend(rising))
    with pytest.warns(dqp.DQPWarning, match="rising"):
        loaded = reloaded(fit, tmp_path)
    with pytest.raises(dqp.ModelError, match=r"functions=\{'rising'"):
        loaded.predict(NEW)
    loaded = dqp.load(tmp_path / "fit.nc", functions={"rising": rising})
    assert np.array_equal(loaded.predict(NEW), fit.predict(NEW))
