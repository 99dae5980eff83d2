"""
Are the strongest cyclones getting stronger?
============================================

This is the analysis in section 6 of An and MacEachern (2024), with the paper's own model. The data
are the lifetime maximum wind speeds, in knots, of 291 North Atlantic cyclones from 1981 to 2006
(Elsner, Kossin and Jagger, 2008).

The data do not come with the library. Download ``globalTCmax4.txt`` from
https://myweb.fsu.edu/jelsner/temp/Data.html, and set the environment variable ``DQP_CYCLONES`` to
its path.
"""

# %%
# ``read_cyclones`` reads the file as it was downloaded. A plain ``pandas.read_csv`` would take the
# North Atlantic's code, ``"NA"``, for a missing value. If ``DQP_CYCLONES`` is not set, this code
# looks for a table of the North Atlantic's storms in a folder ``shared`` beside the clone.

import os
import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import dqp_framework as dqp
from dqp_plugins.paper import cyclone_model, read_cyclones

# The manual's build runs this file from tutorials/, and you may run it from the clone's root.
extracts = [Path(up, "shared/data/cyclones_north_atlantic.csv") for up in ("..", "../..")]

if original := os.environ.get("DQP_CYCLONES"):
    storms = read_cyclones(original)
elif extract := next(filter(Path.exists, extracts), None):
    storms = pd.read_csv(extract)
else:
    print(
        "This tutorial needs globalTCmax4.txt, from https://myweb.fsu.edu/jelsner/temp/Data.html.\n"
        "Download it, set DQP_CYCLONES to its path, and run the tutorial again."
    )
    sys.exit()

print(storms[["Year", "WmaxST"]].describe().round(1))

# %%
# The paper's model
# -----------------
# The paper's model is an ordinary ``Model``. Printing it shows the components that it uses.

model = cyclone_model()
print(model)

# %%
# Its pyramid places the median first. Each other level then goes between two that are already
# placed, which is why the curves cannot cross.

dqp.plot_layout(model.layout)

# %%
# The exponential kernel is rough, so the curves may change direction from one year to the next.
# This model uses the ``slice`` sampler, whose first fit compiles it and can take a minute.

fit = model.fit("WmaxST ~ Year", storms, seed=1, progress=False)
print(fit)
fit.plot.curves(levels=[0.05, 0.25, 0.5, 0.75, 0.95])

# %%
# Trends by level
# ---------------
# The paper summarises each curve by the slope of a line fitted to it. It counts each year once,
# however many storms that year had, so we fit the lines over the distinct years.

years = storms[["Year"]].drop_duplicates()
fit.plot.slopes("Year", data=years)

# %%
# The low quantiles of wind speed have changed little, and the highest have risen most.

slopes = fit.linearize(levels=[0.05, 0.5, 0.95], over=years).sel(term="Year")
print(slopes.mean(["chain", "draw"]).to_series().round(2).rename("knots a year"))

faster = slopes.sel(level=0.95) > slopes.sel(level=0.5)
print(f"The 0.95 quantile rises faster than the median in {float(faster.mean()):.1%} of draws.")

# %%
# How much depends on the model?
# ------------------------------
# The paper's model regresses each year's standard deviation on the year, and then treats that
# growing scale as known. The default model estimates the scale and allows for its uncertainty. Its
# slopes also rise with the level, but less steeply.

default = dqp.fit("WmaxST ~ Year", storms, seed=1, progress=False)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
fit.plot.slopes("Year", levels=default.levels, data=years, ax=left).set_title("The paper's model")
default.plot.slopes("Year", data=years, ax=right).set_title("The default model")
pyplot.show()
