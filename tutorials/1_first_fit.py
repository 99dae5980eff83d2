"""
A first fit
===========

How does a household's spending on food depend on its income? A mean curve gives one answer for
each income. Quantile curves also show how widely households differ, and how that changes.
"""

# %%
# Engel's 235 households come with the library.

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from matplotlib import pyplot

import dqp_framework as dqp

engel = dqp.datasets.engel()
print(engel.head())

# %%
# Fit
# ---
# A formula and a table are enough. The run goes on until it has converged, and the seed makes it
# repeatable. The first fit after installing also compiles the samplers, and so takes longer.

fit = dqp.fit("foodexp ~ income", engel, seed=1, progress=False)
print(fit)

# %%
# The curves fan out, since richer households differ more. Their bands widen where the data thin.

fit.plot()

# %%
# Predict
# -------
# Ask for any levels, at any incomes. The result keeps the table's index, and its quantiles are
# always in order.

incomes = [500, 1000, 2000]
new = pd.DataFrame({"income": incomes}, index=incomes)
print(fit.predict(new, levels=[0.1, 0.5, 0.9]).round())

# %%
# There are two kinds of uncertainty. ``band`` says how well a curve is known, and narrows as data
# accumulate.

print(fit.band(new, levels=[0.5], probability=0.9).round())

# %%
# ``interval`` says where a new household will fall, and stays as wide as households differ.

print(fit.interval(new, coverage=0.9).round())

# %%
# Interpret
# ---------
# The fit holds a whole distribution for each income (left). For one number a level, ``linearize``
# puts a least squares line through each draw of each curve (right): of an extra franc, households
# that spend most on food give it more than those that spend least.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot.densities(new, ax=left)
fit.plot.slopes("income", ax=right)

# %%
# Draws are labelled arrays, so a question about them takes a line or two.

slopes = fit.linearize(levels=[0.1, 0.9]).sel(term="income")
steeper = slopes.sel(level=0.9) > slopes.sel(level=0.1)
print(f"The 0.9 curve is steeper than the 0.1 curve in {float(steeper.mean()):.1%} of draws.")

# %%
# Check
# -----
# The chains should overlap (left), and the share of households below each quantile should be near
# its level (right). :doc:`/diagnostics` says what to do when they are not.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot.trace(ax=left)
fit.plot.calibration(ax=right)

# %%
# Keep
# ----
# A fit is saved as one netCDF file, and predicts the same once loaded.

with TemporaryDirectory() as folder:
    fit.save(Path(folder) / "engel.nc")
    loaded = dqp.load(Path(folder) / "engel.nc")

print(loaded.predict(new, levels=[0.1, 0.5, 0.9]).round())
pyplot.show()
