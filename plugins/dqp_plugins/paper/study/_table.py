"""The study's AMSE beside the published figures."""

from collections.abc import Mapping
from importlib import resources

import numpy as np
import pandas as pd

from dqp_plugins.paper.study._trial import METHODS, Trial

CELL = ["scenario", "T", "n"]


def published_amse() -> pd.DataFrame:
    """The simulation tables of An and MacEachern (2024), for all six of their methods.

    The columns are ``scenario``, ``T`` (the number of levels), ``n``, ``method``, ``amse``, ``se``.
    """
    with resources.files(__package__).joinpath("published.csv").open() as file:
        return pd.read_csv(file, comment="#")


def compare(errors: Mapping[Trial, tuple[float, ...]]) -> pd.DataFrame:
    """One row for each cell and method."""
    rows = [(*trial, *errors[trial]) for trial in sorted(errors)]
    wide = pd.DataFrame(rows, columns=[*Trial._fields, *METHODS])
    groups = wide.melt(CELL, list(METHODS), "method").groupby([*CELL, "method"])["value"]
    table = groups.agg(replicates="size", amse="mean", se="sem").reset_index()
    table = table.merge(published_amse(), on=[*CELL, "method"], suffixes=("", "_published"))
    gap = table["amse"] - table["amse_published"]
    return table.assign(z=gap / np.hypot(table["se"], table["se_published"]))


def agreement(table: pd.DataFrame) -> str:
    """A sentence on how many of the pyramid's entries match the paper's."""
    z = table.loc[table["method"] != "quantreg", "z"]
    return (
        f"{(z.abs() <= 3).sum()} of the {len(z)} DQP and DQP-lm entries lie within three combined "
        f"standard errors of the published ones ({table['replicates'].min()} data sets a cell)."
    )


def markdown(table: pd.DataFrame) -> str:
    """One line for each cell, with each method's AMSE and then the published one."""
    titles = [*CELL, *(title for method in METHODS for title in (method, "published"))]
    lines = [titles, ["---"] * len(CELL) + ["--:"] * 2 * len(METHODS)]
    for cell, entries in table.groupby(CELL):
        line = list(map(str, cell))
        for _, row in entries.set_index("method").loc[list(METHODS)].iterrows():
            line.append(f"{row['amse']:.4f} ({row['se']:.4f}){' †' * bool(abs(row['z']) > 3)}")
            line.append(f"{row['amse_published']:.4f} ({row['se_published']:.4f})")
        lines.append(line)
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return (
        f"{body}\n\nAMSE, with its standard error in brackets. Published figures are from An and "
        "MacEachern (2024); † marks a gap of more than three combined standard errors.\n\n"
        f"{agreement(table)}\n"
    )
