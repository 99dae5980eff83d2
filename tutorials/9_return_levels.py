"""
Return levels
=============

The *100-year level* of a river is the flow that a year's highest flood exceeds with a chance of
1%. It is the 0.99 quantile of the yearly maximum. Few records are long enough to show it, so it
must be extrapolated, and theory says along which curve: maxima tend to a generalised extreme value
(GEV) law. This tutorial fits one, lets its tail change from place to place, and checks it.
"""

# %%
# Simulated gauges
# ----------------
# Forty gauges, at heights of up to 2 km, have each recorded 40 yearly maxima of daily rain. Higher
# places are wetter, and have a heavier tail. SciPy's sign for the shape is the opposite of ours.

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import GEV


def truth(height):
    return stats.genextreme(0.05 - 0.17 * height, 40 + 12 * height, 8 + 2 * height)


rng = np.random.default_rng(1)
height = np.repeat(np.linspace(0, 2, 40), 40)
gauges = pd.DataFrame({"height": height, "rain": truth(height).rvs(random_state=rng)})

# %%
# One tail for all
# ----------------
# ``process="none"`` leaves out the pyramid, so this is the textbook model: a GEV whose location and
# scale are smooth in the height. ``parameters`` shows its shape, where a positive value is a heavy
# tail.

options = {"seed": 1, "sampler": "laplace", "progress": False}
one = dqp.fit("rain ~ height", gauges, response=GEV(), process="none", **options)
print(one.parameters.loc["response.shape"].round(2))

# %%
# A tail that varies
# ------------------
# ``Varying`` lets any learned field change smoothly with the predictors. It costs little where the
# field is in fact constant, because the change then shrinks away. This fit also keeps the pyramid,
# which corrects the GEV at levels where there are data to do so.

response = GEV(shape=dqp.Varying(dqp.BoundedPrior(-0.5, 0.7)))
varying = dqp.fit("rain ~ height", gauges, response=response, **options)

# %%
# The level for a return period of ``T`` years is the quantile at ``1 - 1 / T``. With one tail for
# all, the rare levels are too high in the valley and too low in the mountains.

periods = np.geomspace(2, 1000, 25)
figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
for place, ax in zip((0.1, 1.9), axes, strict=True):
    row, levels = {"height": [place]}, 1 - 1 / periods
    draws = varying.quantiles(row, levels).squeeze()
    ax.fill_between(periods, *draws.quantile([0.05, 0.95], ("chain", "draw")), alpha=0.2)
    ax.plot(
        periods, varying.predict(row, levels).iloc[0], label="a varying tail, with its 90% band"
    )
    ax.plot(periods, one.predict(row, levels).iloc[0], label="one tail")
    ax.plot(periods, truth(place).ppf(levels), "k:", label="the truth")
    ax.set(xscale="log", xlabel="return period in years", ylabel="mm", title=f"{place} km")
axes[0].legend()

# %%
# Checking the level
# ------------------
# About 1% of new maxima should exceed the 100-year level. ``exceedance`` turns the question round,
# and gives the yearly chance of more than 120 mm.

new = gauges.assign(rain=truth(height).rvs(random_state=rng))
above = new["rain"] > varying.predict(new, levels=[0.99]).iloc[:, 0]
print(f"{above.mean():.1%} of {len(new)} new maxima exceed it.")
print(varying.exceedance({"height": [0.1, 1.0, 1.9]}, threshold=120).to_series().round(4))

# %%
# With real gauges
# ----------------
# One storm often gives many gauges their maximum. Pass ``clusters="year"``, or the bands will count
# that storm many times and be too narrow.
#
# If you have every flood above a threshold in place of yearly maxima, fit the excesses with
# ``GeneralizedPareto()``. If small events went unrecorded, say so with ``truncated=``. For another
# law, use ``Family`` with a distribution of SciPy, or :doc:`write the map yourself </plugins>`.

pyplot.show()
