"""
Your own kernel and response map
================================

A component is a small class in plain NumPy. This tutorial writes two, tests them, fits with them,
and then makes them a package that others can install. :doc:`/plugins` lists every interface.
"""

# %%
# A kernel
# --------
# To define a stationary kernel, write its correlation as a function of the distance, measured in
# length scales. This one oscillates as it decays, which suits a signal with rough cycles.

from pathlib import Path
from tempfile import TemporaryDirectory

import attrs
import numpy as np
from matplotlib import pyplot
from scipy import stats

import dqp_framework as dqp
from dqp_framework.testing import check_kernel, check_response_map
from dqp_plugins import GaussianProcessTrend


@attrs.frozen
class Ringing(dqp.StationaryKernel):
    """Correlation sin(d) / d, which is valid for up to three predictors."""

    def correlation(self, distance):
        return np.sinc(distance / np.pi)


# %%
# A response map
# --------------
# To define a response map, write the cdf, the quantile function and the log density of a standard
# distribution. The model adds the location and the scale. Gumbel's distribution suits a response
# that is the largest of many values.


@attrs.frozen
class Gumbel(dqp.ResponseMap):
    """The standard distribution of maxima."""

    def cdf(self, y):
        return np.exp(-np.exp(-y))

    def quantile(self, level):
        return -np.log(-np.log(level))

    def log_density(self, y):
        return -y - np.exp(-y)


# %%
# Test them
# ---------
# The checks are silent when all is well.

check_kernel(Ringing(length_scale=2.0))
check_response_map(Gumbel())

# %%
# Otherwise they say what is wrong. Here the density has lost a sign.


@attrs.frozen
class Mistaken(Gumbel):
    def log_density(self, y):
        return y - np.exp(y)


try:
    check_response_map(Mistaken())
except AssertionError as error:
    print(error)

# %%
# Fit with them
# -------------
# The library evaluates both classes into arrays before sampling, so they run in the same compiled
# code as the built-ins. This kernel allows no period shorter than 2π length scales, so a length
# scale of 0.7 hours suits these waves, whose period is about six hours. The dashed lines in the
# figure are the true quantiles.


def swell(hour):
    return 10 + 2 * np.sin(hour) + np.sin(hour / 2)


rng = np.random.default_rng(1)
hours = np.sort(rng.uniform(0, 24, 250))
waves = {"hour": hours, "height": swell(hours) + rng.gumbel(size=hours.size)}

trend = GaussianProcessTrend(Ringing(length_scale=0.7))
model = dqp.Model(trend=trend, response=Gumbel(), scale="constant")
fit = model.fit("height ~ hour", waves, levels=[0.1, 0.5, 0.9], seed=1, progress=False)

ax = fit.plot()
truth = swell(hours)[:, None] + stats.gumbel_r.ppf(fit.levels)
lines = ax.plot(hours, truth, "k--", linewidth=0.8)

# %%
# Name them
# ---------
# ``register`` lets you refer to a class by name in the current process. A saved fit holds the names
# and fields of its components but no code, so you must define the classes before you load it.

dqp.register(Ringing)
dqp.register(Gumbel)
print(dqp.Model(trend=GaussianProcessTrend("ringing"), response="gumbel"))

with TemporaryDirectory() as folder:
    fit.save(Path(folder) / "waves.nc")
    print(dqp.load(Path(folder) / "waves.nc").predict({"hour": [6, 12]}))

pyplot.show()

# %%
# Package them
# ------------
# A package makes the names work everywhere, with no import. Make a folder ``dqp-waves``, and put
# the two classes and their imports in ``dqp_waves.py`` there, followed by this function:
#
# .. code-block:: python
#
#     @dqp.hookimpl
#     def dqp_components():
#         return [Ringing, Gumbel]
#
# Beside it, a ``pyproject.toml`` names that module in an entry point:
#
# .. code-block:: toml
#
#     [project]
#     name = "dqp-waves"
#     version = "0.1.0"
#     dependencies = ["attrs", "dqp-framework", "numpy"]
#
#     [project.entry-points.dqp_framework]
#     waves = "dqp_waves"
#
# Install it in the environment that has the framework. The command line then knows the names too.
# ``pandas.DataFrame(waves).to_csv("waves.csv", index=False)`` writes the data for it.
#
# .. code-block:: console
#
#     $ pip install ./dqp-waves
#     $ dqp plugins
#     $ dqp fit waves.csv "height ~ hour" --response gumbel -o waves.nc
#
# For a package with tests, copy ``plugins/example/`` from the clone.
