"""Which rows cross-validation holds out together."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._folds import Scheme
from dqp_plugins import Neighbours

ROWS = np.arange(60)
DATA = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["east", "north", "y"])
DATA = DATA.assign(farm=list("abcdef") * 10, day=pd.date_range("2020", periods=60)[::-1])


def splits(folds=3, groups=None, blocks=None, block_size=None, time=None, data=DATA):
    scheme = Scheme.read(data, folds, groups, blocks, block_size, time)
    return list(scheme.splits(ROWS, np.random.default_rng(1)).values())


def fold_of(**given):
    used, held = map(np.array, zip(*splits(**given), strict=True))
    assert np.all(held.sum(axis=0) == 1)
    assert np.all(used != held)
    return pd.Series(held.argmax(axis=0))


def test_a_seed_gives_the_folds_that_it_always_gave():
    assert fold_of().tolist() == (np.random.default_rng(1).permutation(60) % 3).tolist()


@pytest.mark.parametrize(
    ("given", "unit"),
    [
        ({"groups": "farm"}, DATA.farm),
        ({"blocks": "east", "block_size": 0.2}, (DATA.east - DATA.east.min()) // 0.2),
        ({"blocks": "day", "block_size": pd.Timedelta(days=10)}, ROWS // 10),
        ({"blocks": ["east", "north"]}, [(DATA[c].rank() - 1) // 15 for c in ("east", "north")]),
    ],
)
def test_units_are_held_out_whole(given, unit):
    assert fold_of(**given).groupby(unit).nunique().max() == 1


def test_forecasts_use_only_the_past():
    found = splits(time="day")
    assert [(used.sum(), held.sum()) for used, held in found] == [(15, 15), (30, 15), (45, 15)]
    assert all(DATA.day[used].max() < DATA.day[held].min() for used, held in found)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": "farm", "time": "day"}, "Give only one"),
        ({"block_size": 1}, "with blocks="),
        ({"blocks": "east", "block_size": 0}, "positive number"),
        ({"blocks": "east", "block_size": 5}, "smaller block_size"),
        ({"blocks": []}, "must name one or more"),
        ({"blocks": DATA[["east"]].to_numpy()}, "must name one or more"),
        ({"blocks": "farm"}, "use groups="),
        ({"blocks": "east", "data": DATA.assign(east=np.inf)}, "'east' has inf"),
    ],
)
def test_bad_schemes_are_refused(given, message):
    with pytest.raises(dqp.DQPError, match=message):
        splits(**given)


def test_a_dependence_may_read_the_column_of_groups():
    near = Neighbours(columns=["farm", "north"])
    options = {"dependence": near, "folds": 2, "groups": "farm", "draws": 10, "seed": 1}
    data = DATA.assign(farm=[f"farm {row // 2}" for row in ROWS])
    with pytest.warns(dqp.DataWarning, match="new groups"):
        scores = dqp.cross_validate("y ~ east", data, **options)
    assert scores["rows"].tolist() == [30, 30, 60]
    assert np.isfinite(scores["crps"]).all()
