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
# A formula and a table are enough, and the seed makes the result repeatable. The sampler lengthens
# its run until it passes a convergence check, and warns if it gives up. The ``status`` line shows
# the result. The first fit after installing also compiles the samplers, so it takes longer.

fit = dqp.fit("foodexp ~ income", engel, seed=1, progress=False)
print(fit)

# %%
# The curves fan out, because richer households differ more in what they spend. The credible bands
# are wider where there are few data.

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
# There are two kinds of uncertainty. ``band`` gives a credible interval for a quantile curve, which
# narrows as you collect more data.

print(fit.band(new, levels=[0.5], probability=0.9).round())

# %%
# ``interval`` gives a predictive interval for a new household. It stays wide however much data you
# have, because households really do differ.

print(fit.interval(new, coverage=0.9).round())

# %%
# Interpret
# ---------
# The fit gives a whole distribution for each income (left). To summarise each quantile curve by one
# slope, ``linearize`` fits a least squares line to every posterior draw of it (right). The slope
# rises with the level: an extra franc of income raises the upper quantiles of spending most.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot.densities(new, ax=left)
fit.plot.slopes("income", ax=right)

# %%
# The draws are labelled xarray arrays, so you can compute a posterior probability directly.

slopes = fit.linearize(levels=[0.1, 0.9]).sel(term="income")
steeper = slopes.sel(level=0.9) > slopes.sel(level=0.1)
print(f"The 0.9 curve is steeper than the 0.1 curve in {float(steeper.mean()):.1%} of draws.")

# %%
# Check
# -----
# The chains should overlap (left). The share of households below each quantile should be close to
# its level, so the line on the right should stay near zero. :doc:`/diagnostics` says what to do if
# either check fails.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot.trace(ax=left)
fit.plot.calibration(ax=right)

# %%
# Save
# ----
# A fit is saved as one netCDF file. The loaded fit gives the same predictions.

with TemporaryDirectory() as folder:
    fit.save(Path(folder) / "engel.nc")
    loaded = dqp.load(Path(folder) / "engel.nc")

print(loaded.predict(new, levels=[0.1, 0.5, 0.9]).round())
pyplot.show()
