"""The AMSE figure."""

from pathlib import Path

import numpy as np
import pandas as pd

from dqp_plugins.paper.study._trial import METHODS

_COLOURS = ("#0072B2", "#009E73", "#D55E00")


def draw(table: pd.DataFrame, path: Path) -> None:
    """One panel for each scenario, with our estimates filled and the published ones hollow."""
    from matplotlib import ticker
    from matplotlib.figure import Figure

    scenarios = table.groupby("scenario")
    columns = min(len(scenarios), 4)
    rows = -(-len(scenarios) // columns)
    figure = Figure(figsize=(max(3.2 * columns, 8), 3 * rows + 1), layout="constrained")
    for number, (name, entries) in enumerate(scenarios, start=1):
        axes = figure.add_subplot(rows, columns, number)
        for position, (method, colour) in enumerate(zip(METHODS, _COLOURS, strict=True)):
            own = entries[entries["method"] == method].sort_values(["n", "T"])
            for suffix, shift, face in (("", -0.055, colour), ("_published", 0.055, "white")):
                amse, se = own[f"amse{suffix}"], own[f"se{suffix}"]
                axes.errorbar(
                    np.arange(len(own)) + 0.27 * (position - 1) + shift,
                    amse,
                    # A bar that reached zero would have no end on a logarithmic axis.
                    (np.minimum(2 * se, 0.8 * amse), 2 * se),
                    fmt="o",
                    color=colour,
                    markerfacecolor=face,
                    markersize=4.5,
                    linewidth=1,
                    label=method + suffix.replace("_", ", "),
                )
        labels = [f"T = {T}\nn = {n}" for T, n in zip(own["T"], own["n"], strict=True)]
        axes.set_xticks(range(len(own)), labels, fontsize="small")
        for edge in range(1, len(own)):
            axes.axvline(edge - 0.5, color="0.9", linewidth=0.8)
        axes.set(title=f"Scenario {name}", yscale="log", xlim=(-0.5, len(own) - 0.5))
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    figure.supylabel("AMSE, ± 2 standard errors")
    figure.suptitle(
        f"{table['replicates'].min()} data sets a cell, beside An and MacEachern (2024)"
    )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=130)
