"""
From survey hauls to a yearly index
===================================

A trawl survey takes a few hundred hauls a year, and about half of them are empty. A stock
assessment needs one number a year from them: the biomass over the whole area, with its uncertainty.
This tutorial makes that index and a map, and finds where the map can be trusted.
"""

# %%
# A simulated survey
# ------------------
# The shelf is 100 km square, in cells of 4 km, and deepens to the east. The fish like a depth of
# about 150 m, and the north. The boat cannot trawl below 280 m. Salinity plays no part.

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import special

import dqp_framework as dqp

rng = np.random.default_rng(1)
axis, stock = np.arange(2.0, 100, 4), {2021: 0.0, 2022: 0.5, 2023: -0.5, 2024: 0.1}
cells = pd.MultiIndex.from_product([stock, axis, axis], names=["year", "north", "east"])
cells = cells.to_frame(index=False)
cells["depth"] = 40 + 0.035 * cells["east"] ** 2 + 25 * np.sin(cells["north"] / 12)
cells["salinity"] = rng.normal(33, 0.5, len(cells))

level = cells["year"].map(stock) + cells["north"] / 100 - ((cells["depth"] - 150) / 110) ** 2
present = special.expit(1.5 * level)
expected = present * np.exp(3 + level + 0.7**2 / 2)

hauls = cells[cells["depth"] < 280].groupby("year").sample(200, random_state=1)
caught = rng.random(len(hauls)) < present[hauls.index]
hauls["density"] = caught * np.exp(rng.normal(3 + level[hauls.index], 0.7))  # kg a square km
print(f"{1 - caught.mean():.0%} of the hauls are empty.")

# %%
# Fit
# ---
# ``C(year)`` gives each year a level of its own. The default finds the zeros by itself, and gives
# them a probability that changes with the predictors.

fit = dqp.fit("density ~ C(year) + depth + salinity + north", hauls, seed=1, progress=False)
print(fit.choices["taken"])
ax = fit.plot.importance()

# %%
# Where can the map be trusted?
# -----------------------------
# A dissimilarity above 1 marks a cell that is unlike every haul in the predictors that matter. Here
# those are mostly the deep cells, which are crossed out. The map is of the mean density in 2024.

cells["mean"], cells["unlike"] = fit.mean(cells), fit.dissimilarity(cells) > 1
last = cells[cells["year"] == 2024]

figure, ax = pyplot.subplots(layout="constrained")
image = ax.pcolormesh(axis, axis, last.pivot(index="north", columns="east", values="mean"))
figure.colorbar(image, label="kg a square km")
ax.plot("east", "north", "wx", data=last[last["unlike"]])
ax.set(xlabel="east, km", ylabel="north, km", aspect="equal")

# %%
# The index
# ---------
# ``total`` sums the cells' means, each times its 16 square km, here in tonnes. Its interval keeps
# the errors that all the cells share. We sum over the depths that were surveyed, which are the same
# cells in every year. These hauls happened to be rich, and one year's interval misses the truth.

surveyed = cells[cells["depth"] < 280]
index = fit.total(surveyed, weights=16 / 1000, by="year")
index["truth"] = expected[surveyed.index].groupby(surveyed["year"]).sum() * 16 / 1000
print(index.round())

figure, ax = pyplot.subplots(layout="constrained")
ax.vlines(index.index, index["lower"], index["upper"], label="95% interval")
ax.plot(index["mean"], "o", label="estimate")
ax.plot(index["truth"], "kx", label="truth")
ax.set(xticks=index.index, ylabel="biomass, tonnes", ylim=(0, None))
ax.legend()
pyplot.show()

# %%
# The years' levels are shrunk toward each other, as all category effects are. With few hauls or
# very patchy catches, the index therefore varies less than one with a free level for each year.
# `The benchmarks <../benchmarks.html#totals-and-importance>`_ compare the two on a real survey.
