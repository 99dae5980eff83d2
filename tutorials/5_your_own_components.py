"""
Your own kernel and response map
================================

Smoke spreads as the hours pass, so two stations far apart are more alike a day apart than a product
of a kernel in space and one in time allows. Gneiting (2002) gave a covariance that has this
interaction. This tutorial turns its formula into a component, learns its parameters, adds a
response map, and makes both a package. :doc:`/plugins` lists every interface.
"""

# %%
# From the formula to a kernel
# ----------------------------
# For a distance :math:`h` and a time lag :math:`u`, with :math:`\psi = 1 + (u / a)^2`, the
# covariance is :math:`\exp(-h / (c \, \psi^{\beta / 2})) / \psi`. At :math:`\beta = 0`, space and
# time do not interact. A kernel is one method in NumPy. A field that holds a prior is learned, and
# the method sees a number in its place.

from pathlib import Path
from tempfile import TemporaryDirectory

import attrs
import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.spatial.distance import cdist

import dqp_framework as dqp
from dqp_framework.testing import check_kernel, check_response_map
from dqp_plugins import GaussianProcessTrend, Neighbours


@attrs.frozen
class Gneiting(dqp.Kernel):
    """On two coordinates in kilometres, and then a time in hours."""

    reach: float | dqp.Prior = dqp.LogNormalPrior(20.0, 1.0)
    duration: float | dqp.Prior = dqp.LogNormalPrior(5.0, 1.0)
    interaction: float | dqp.Prior = dqp.BoundedPrior(0.0, 1.0)

    def matrix(self, left, right):
        decay = 1 + ((left[:, 2:] - right[:, 2]) / self.duration) ** 2
        distance = cdist(left[:, :2], right[:, :2]) / self.reach
        return np.exp(-distance / decay ** (self.interaction / 2)) / decay


# %%
# We simulate 500 readings over a square of 100 km and one day, so that the truth is known.

rng = np.random.default_rng(1)
where = ["east", "north", "hour"]
readings = pd.DataFrame(rng.random((500, 3)) * [100, 100, 24], columns=where)
truth = Gneiting(reach=40.0, duration=8.0, interaction=0.7)
field = np.linalg.cholesky(truth(readings.to_numpy())) @ rng.normal(size=500)
readings["smoke"] = 30 + 8 * field + rng.normal(0, 2, 500)

# %%
# Test it
# -------
# The check tries low, typical and high values of each parameter on your own points, and is silent
# when all is well. A kernel with an interaction of 12 is no covariance, and the check says so.

check_kernel(Gneiting(), readings[where])
try:
    check_kernel(Gneiting(10.0, 8.0, 12.0), readings[where])
except AssertionError as error:
    print(error)

# %%
# Learn its parameters
# --------------------
# Given to ``Neighbours``, the kernel describes a field of any roughness, at any number of rows. The
# truth was 40 km, 8 hours and 0.7. One day of readings says little about the interaction, and its
# interval shows that.

fit = dqp.fit(
    "smoke ~ 1", readings, dependence=Neighbours(Gneiting(columns=where)), seed=1, progress=False
)
print(fit.parameters.filter(like="kernel", axis=0).round(2))

axis = np.linspace(0, 100, 40)
east, north = np.meshgrid(axis, axis)
noon = pd.DataFrame({"east": east.ravel(), "north": north.ravel(), "hour": 12})
high = fit.predict(noon, levels=0.9).to_numpy().reshape(east.shape)

figure, ax = pyplot.subplots(layout="constrained")
figure.colorbar(ax.pcolormesh(east, north, high), label="0.9 quantile of smoke at noon")
ax.set(xlabel="east, km", ylabel="north, km", aspect="equal")

# %%
# The same class serves in a trend, a scale or a latent process:

model = dqp.Model(trend=GaussianProcessTrend(Gneiting()), scale="constant")

# %%
# A response map
# --------------
# For a response map, write the cdf, the quantile function and the log density of a standard
# distribution. The model adds the location and the scale. If each reading were an hour's peak,
# Gumbel's distribution would suit it, and you would pass ``response=Gumbel()``.


@attrs.frozen
class Gumbel(dqp.ResponseMap):
    """The standard distribution of maxima."""

    def cdf(self, y):
        return np.exp(-np.exp(-y))

    def quantile(self, level):
        return -np.log(-np.log(level))

    def log_density(self, y):
        return -y - np.exp(-y)


check_response_map(Gumbel())

# %%
# Name them
# ---------
# ``register`` lets you refer to a class by name in the current process. A saved fit holds the names
# and fields of its components but no code, so you must define the classes before you load it. If
# you have changed what they compute, loading warns.

dqp.register(Gneiting)
dqp.register(Gumbel)
print(model.replace(response="gumbel"))

with TemporaryDirectory() as folder:
    fit.save(Path(folder) / "smoke.nc")
    print(dqp.load(Path(folder) / "smoke.nc").predict(noon.head(2)))

pyplot.show()

# %%
# Package them
# ------------
# A package makes the names work everywhere, with no import. Make a folder ``dqp-smoke``, and put
# the two classes and their imports in ``dqp_smoke.py`` there, followed by this function:
#
# .. code-block:: python
#
#     @dqp.hookimpl
#     def dqp_components():
#         return [Gneiting, Gumbel]
#
# Beside it, a ``pyproject.toml`` names that module in an entry point:
#
# .. code-block:: toml
#
#     [project]
#     name = "dqp-smoke"
#     version = "0.1.0"
#     dependencies = ["attrs", "dqp-framework", "numpy", "scipy"]
#
#     [project.entry-points.dqp_framework]
#     smoke = "dqp_smoke"
#
# Install it in the environment that has the framework. ``Neighbours("gneiting")`` then works, the
# command line knows the names, and anyone who installs it can load your fits.
#
# .. code-block:: console
#
#     $ pip install ./dqp-smoke
#     $ dqp plugins
#
# For a package with tests, copy ``plugins/example/`` from the clone.
