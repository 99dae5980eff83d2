"""How closely ``time_limit=`` is kept, by fits that would otherwise take longer."""

import warnings
from functools import partial

from measures import read_shared, show, timed
from surfaces import waves

import dqp_framework as dqp

if __name__ == "__main__":
    warnings.simplefilter("ignore", dqp.DQPWarning)
    concrete, power = (read_shared(f"data/tabular/{n}.csv.gz") for n in ("concrete", "power"))
    cases = {
        "Engel, hmc": (dqp.datasets.engel()[["foodexp", "income"]], {"draws": 100_000}, 2),
        "concrete": (concrete.drop(columns="fold"), {}, 3),
        "concrete, hmc": (concrete.drop(columns="fold"), {"sampler": "hmc"}, 15),
        "power": (power.drop(columns="fold"), {}, 5),
        "power, longer": (power.drop(columns="fold"), {}, 18),
        "300,000 rows": (waves(300_000, seed=1)[0][["y", "a", "b"]], {}, 5),
    }
    rows = []
    for name, (table, options, limit) in cases.items():
        fit = partial(dqp.fit, f"{table.columns[0]} ~ .", seed=1, progress=False, workers=1)
        fit(table.head(100), dependence="neighbours", sampler="hmc", draws=5)  # loads the code
        found, seconds = timed(partial(fit, table, **options, time_limit=limit))
        cut = found.tree.attrs.get("cut_short", "nothing")
        rows.append({"fit": name, "limit": limit, "time over limit": seconds / limit, "cut": cut})
    show(rows)
