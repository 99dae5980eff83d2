"""The commands give what the library gives, and fail with one message."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._cli import plugins as plugins_command
from dqp_framework._cli.arguments import FIGURES
from dqp_framework._fitting.sampling.chains import Runner
from dqp_framework._registry import Registration, Registry

PARTS = {"trend": "linear", "scale": "constant", "process": "constant", "response": "normal"}
RUN = {"sampler": "laplace", "chains": 2, "draws": 10, "seed": 3}
FLAGS = " ".join(f"--{name} {value}" for name, value in (PARTS | RUN).items())
PLAIN_FIGURES = [name for name in FIGURES if name != "slope_surface"]
FORMULA = "foodexp ~ income + day + C(size)"
DATA = (
    dqp.datasets.engel()
    .head(40)
    .round(2)
    .assign(
        day=pd.date_range("2024-01-01", periods=40),
        size=["1", "2"] * 19 + ["3+", "2"],
        w=np.arange(40) % 2 + 1,
        mark=["none"] * 38 + ["left", "right"],
    )
)
PNG = b"\x89PNG"


@pytest.fixture(scope="module")
def fit():
    return dqp.fit(FORMULA, DATA, progress=False, **PARTS, **RUN)


@pytest.fixture
def run(fit, tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds data.csv and fit.nc; return its output and errors."""
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    fit.save("fit.nc")

    def command(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return command


def test_score_writes_the_librarys_scores(run, fit):
    found = table(run("score fit.nc data.csv --weights w --censored mark --coverage 0.5").out)
    expected = fit.score(DATA, weights="w", censored="mark", coverage=0.5)
    assert found.iloc[0].to_dict() == pytest.approx(expected.to_dict())
    assert table(run("score fit.nc").out).iloc[0].tolist() == pytest.approx(fit.score().tolist())


def test_predict_adds_intervals_and_z_scores(run, fit):
    found = table(run("predict fit.nc data.csv --z-score --interval 0.8 --levels 0.5").out)
    assert found.columns.tolist() == ["0.5", "lower", "upper", "z_score"]
    np.testing.assert_allclose(found[["lower", "upper"]], fit.interval(DATA, 0.8))
    np.testing.assert_allclose(found["z_score"], fit.z_score(DATA))
    DATA.drop(columns="foodexp").to_csv("new.csv", index=False)
    assert "foodexp" in run("predict fit.nc new.csv --z-score", status=1).err


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--weights w --censored mark", {"weights": "w", "censored": "mark"}),
        ("--censored foodexp income", {"censored": ("foodexp", "income")}),
        ("--resolution 5 --levels 0.9 0.2", {"resolution": 5, "levels": [0.9, 0.2]}),
    ],
)
def test_fit_is_the_librarys(run, flags, arguments):
    out, err = run(f"fit data.csv '{FORMULA}' -o new.nc {FLAGS} {flags}")
    expected = dqp.fit(FORMULA, DATA, progress=False, **PARTS, **RUN, **arguments)
    assert table(run("predict new.nc").out).to_numpy() == pytest.approx(
        expected.predict().to_numpy()
    )
    assert out == run("summary new.nc").out + "\nWrote new.nc\n"
    assert all(label in out for label in [FORMULA, *expected.summary().index])
    assert all("approximation has not converged" in line for line in err.splitlines())


def test_a_file_as_a_spreadsheet_saves_it(run, tmp_path):
    renamed = DATA.rename(columns={"foodexp": "Food Exp"}).assign(note="größer")
    text = renamed.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
    (tmp_path / "excel.csv").write_text(f"Households\n\n{text}", encoding="utf-16")
    run(f"fit excel.csv '{FORMULA}' -o new.nc --no-data {FLAGS}")
    assert run("predict new.nc excel.csv").out == run("predict fit.nc").out
    assert "saved without its data" in run("predict new.nc", 1).err


def test_a_dot_reads_every_column(run):
    run(f"fit data.csv 'foodexp ~ . - size' --weights w --censored mark -o new.nc {FLAGS}")
    assert dqp.load("new.nc").linearize().term.values.tolist() == ["Intercept", "income", "day"]


def test_predict_stays_aligned_and_safe_for_spreadsheets(run, fit, tmp_path):
    rows = "name,income,day,size\n=1+1,500,02/01/2024,1\nb,,03/01/2024,2\nc,900,04/01/2024,3+\n"
    (tmp_path / "new.csv").write_text(rows)
    assert "--day-first" in run("predict fit.nc new.csv", 1).err
    out, err = run("predict fit.nc --day-first new.csv --levels 0.9 0.1 --keep name")
    assert err.startswith("dqp: warning: 1 of 3 rows")
    assert err.count("\n") == 1
    found = table(out).set_index("name")
    assert (list(found.index), list(found)) == (["'=1+1", "b", "c"], ["0.9", "0.1"])
    new = {"income": [500, 900], "day": ["2024-01-02", "2024-01-04"], "size": ["1", "3+"]}
    assert found.dropna().to_numpy() == pytest.approx(fit.predict(new, [0.9, 0.1]).to_numpy())


def test_predictions_are_written_in_the_format_of_the_extension(run, fit):
    pytest.importorskip("pyarrow")
    ids = [f"{k:03}" for k in range(40)]
    DATA.assign(id=ids, level=1).to_csv("new.csv", index=False)
    line = "predict fit.nc new.csv --levels 0.1 0.9 --interval --keep id day w level"
    for name in ("out.csv", "out.parquet", "out.nc"):
        assert run(f"{line} -o {name}").out == ""
    assert Path("out.csv").read_text() == run(line).out
    expected = fit.predict(DATA, [0.1, 0.9]).to_numpy()
    parquet, netcdf = pd.read_parquet("out.parquet"), xr.load_dataset("out.nc")
    np.testing.assert_allclose(parquet[["0.1", "0.9"]], expected)
    np.testing.assert_allclose(netcdf["quantile"].sel(level_=[0.1, 0.9]), expected)
    for found in (parquet, netcdf):
        assert list(found["id"].values) == ids
        np.testing.assert_array_equal(found["w"], DATA["w"])
        np.testing.assert_array_equal(found["day"], DATA["day"])
        np.testing.assert_allclose(found["upper"], fit.interval(DATA, 0.9)["upper"])
    assert "End it in .csv" in run(f"{line} -o out.txt", status=1).err
    assert "already uses" in run(f"{line} -o fit.nc", status=1).err


def test_a_tilde_needs_a_home_folder_only_if_it_stands_for_one(run, monkeypatch):
    Path("data.csv").rename("~no-such-user.csv")
    assert len(table(run("predict fit.nc ~no-such-user.csv").out)) == 40
    monkeypatch.setattr("os.path.expanduser", str)
    assert "Set HOME" in run("demo -o ~/results", status=1).err
    assert not Path("~").exists()


def test_kept_columns_are_copied_as_written(run, tmp_path):
    (tmp_path / "new.csv").write_text("id,income,day,size\n007,500,2024-01-02,01\n")
    out = run("predict fit.nc new.csv --keep id income size").out
    assert out.split()[1].startswith("007,500,01,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv y~x -o new.nc", "Cannot read absent.csv"),
        ("fit data.csv foodexp -o new.nc", "Cannot read the formula"),
        ("fit data.csv foodexp~incme -o new.nc", "Did you mean 'income'"),
        ("fit data.csv mark~income -o new.nc", "must be numeric"),
        ("fit data.csv foodexp~income -o data.csv", "already uses data.csv"),
        ("fit data.csv foodexp~income -o new.nc --checkpoint new.nc", "already uses"),
        ("fit data.csv foodexp~income -o absent/new.nc", "Cannot write"),
        ("fit data.csv foodexp~income -o .", "is a folder"),
        ("fit data.csv foodexp~income -o new.nc --response norml", "Did you mean 'normal'"),
        ("fit data.csv foodexp~income -o new.nc --resolution fine", "resolution must be"),
        ("fit data.csv foodexp~income -o new.nc --censored a b c", "--censored takes"),
        ("fit data.csv foodexp~income -o new.nc --encoding none", "--encoding"),
        ("fit data.csv foodexp~income -o new.nc --chains 0", "chains must be"),
        ("predict fit.nc --levels 95", "Did you mean 0.95"),
        ("predict fit.nc --keep nothing", "no column 'nothing'"),
        ("predict fit.nc fit.nc", "such as a saved fit"),
        ("summary data.csv", "Expected a fit"),
        ("summary absent.nc", "no file"),
        ("plot fit.nc -o figure.docx", ".png"),
        ("demo -o data.csv", "data.csv"),
    ],
)
def test_bad_input_gets_one_message(run, tmp_path, line, message):
    out, err = run(line, 1)
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("dqp: error: ")
    assert message in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "fit.nc"]


def test_ctrl_c_saves_a_partial_fit_and_a_checkpoint_finishes_it(run, fit, monkeypatch):
    line = f"fit data.csv '{FORMULA}' -o new.nc --checkpoint run.nc {FLAGS}"
    run_to = Runner.run_to

    def interrupted(runner, _draws, after_round):
        run_to(runner, 4, after_round)
        raise KeyboardInterrupt

    monkeypatch.setattr(Runner, "run_to", interrupted)
    assert "partial" in run(line, 130).err
    assert dqp.load("new.nc").partial
    monkeypatch.setattr(Runner, "run_to", run_to)
    run(line)
    assert np.array_equal(dqp.load("new.nc").predict(), fit.predict())


@pytest.mark.parametrize(
    "figure", ["", *(pytest.param(name, marks=pytest.mark.slow) for name in PLAIN_FIGURES[1:])]
)
def test_plot_writes_a_figure(run, tmp_path, figure):
    assert run(f"plot fit.nc {figure}").out == f"Wrote fit-{figure or 'curves'}.png\n"
    assert (tmp_path / f"fit-{figure or 'curves'}.png").read_bytes().startswith(PNG)


@pytest.mark.slow
def test_plot_maps_a_varying_slope(run, tmp_path):
    x, east, north, noise = np.random.default_rng(0).random((4, 80))
    pd.DataFrame({"y": x * east + noise, "x": x, "east": east, "north": north}).to_csv("map.csv")
    run("fit map.csv 'y ~ varying(x, east, north)' -o map.nc --sampler laplace --draws 20")
    run("plot map.nc slope_surface")
    assert (tmp_path / "map-slope_surface.png").read_bytes().startswith(PNG)


def test_plugins_lists_components_problems_and_clashes(run, monkeypatch):
    found = Registry([])
    found.problems = ["The plug-in 'cracked' is broken."]
    claims = {"one": dqp.create("fill", "linear"), "two": dqp.create("fill", "smooth")}
    found.entries = [Registration("fill", "twin", by, type(fill)) for by, fill in claims.items()]
    monkeypatch.setattr(plugins_command, "registry", lambda: found)
    out = run("plugins").out
    listed = {tuple(line.split()[:3]) for line in out.splitlines()}
    assert {entry[:3] for entry in dqp.components()} <= listed
    assert "'cracked' is broken" in out
    assert "'twin' is claimed by one and two" in out


@pytest.mark.parametrize(
    ("rest", "unquoted"), [("foodexp ~ income", True), ("'foodexp ~ income' --sead 1", False)]
)
def test_stray_words_are_refused_and_a_formula_is_told_to_take_quotes(capsys, rest, unquoted):
    with pytest.raises(SystemExit, match="2"):
        main(shlex.split(f"fit data.csv {rest} -o out.nc"))
    errors = capsys.readouterr().err
    assert "unrecognized arguments" in errors
    assert ("in quotes" in errors) == unquoted
