"""Giving a dependence all the rows: as sums, if it can do with those, or else in tiles."""

import functools
import math
import uuid
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, Response
from dqp_framework._data.partitions.census import Rows
from dqp_framework._data.partitions.passes import added
from dqp_framework._data.partitions.table import Chances
from dqp_framework._errors import ModelError
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.imputation import as_neighbours, open_ended
from dqp_framework._fitting.partitioned.rows import AllRows, Pieces
from dqp_framework._interfaces.dependence import Residuals
from dqp_framework._interfaces.link import Link
from dqp_framework._posterior.records.history import (
    Conditioning,
    History,
    own_columns,
    trend_values,
)
from dqp_framework._posterior.records.tiles import TILE, Tiles, as_table
from dqp_framework._posterior.tiling import Tiling, coordinates
from dqp_framework.engine import Target

_PROBES, _MOST_AXES = 300, 3
# A patch reaches as far as so many rows of the sample, or is cut down from one that does.
_FEWEST_IN_A_PATCH = 5
_SHUFFLED_ROWS = 500_000


@attrs.frozen(eq=False)
class Neighbourly:
    """Turns any rows into what a dependence knows of them."""

    history: History
    link: Link
    unit: float
    """The standard deviation of an innovation, over its ``spread``."""

    @classmethod
    def of(cls, history: History, target: Target) -> "Neighbourly":
        """``target`` has the history's fitted rows."""
        kept, rows = history.conditioning, history.given_earlier(history.conditioning.fitted)
        innovations = (kept.residuals[kept.fitted] - rows.neighbours @ kept.residuals) / rows.spread
        return cls(history, target.bound.link, float(np.sqrt(np.mean(innovations**2))))

    def values(self, rows: Predictors, response: Response) -> FloatArray:
        """On the link's scale."""
        return as_neighbours(self.history, rows, response, self.link, self.unit)

    def trend(self, weights: FloatArray, rows: Predictors) -> FloatArray:
        """By row."""
        terms = self.history.conditioning.trend_terms
        return trend_values(terms, weights[None], rows._in_formula())[0]

    def tally(self, weights: FloatArray, rows: Predictors, response: Response) -> Any:
        """The dependence's sums, of what the trend leaves at these weights."""
        dependence, residuals = self.history.dependence, self.values(rows, response)
        residuals -= self.trend(weights, rows)
        own = Residuals(own_columns(dependence, rows), residuals, response.weights, residuals[None])
        return dependence._tally(self.history._known, own)


def takes_sums(history: History) -> bool:
    """Whether its dependence can do without the rows themselves."""
    return history.dependence._tally(history._known, history._known) is not None


def by_sums(rows: AllRows, known: Neighbourly, training: Any, weights: FloatArray) -> Conditioning:
    """The known rows, made to stand for all. ``weights`` begin with the final trend's."""
    kept, predictors = known.history.conditioning, known.history.predictors
    weights = weights[: kept.trend_weights.size]
    final, first = (known.trend(own, predictors) for own in (weights, kept.trend_weights))
    # What is expected of a censored row is better known after each pass.
    for _ in range(1 + 2 * bool(open_ended(training.response).any())):
        tally = rows.total("groups", functools.partial(known.tally, weights))
        before = attrs.evolve(known.history._known, values=kept.values - final)
        dependence, after = kept.dependence._for_all(before, tally)
        values = final + after.values
        whole = attrs.evolve(
            kept,
            dependence=dependence,
            values=values,
            residuals=values - first,
            weights=after.weights,
        )
        known = attrs.evolve(known, history=History(whole, training.predictors))
    return whole


def units_of(history: History) -> dict[str, float]:
    """The variables along which to cut tiles, each with how far a row's neighbours lie in it."""
    own = own_columns(history.dependence, history.predictors)
    probes = np.linspace(0, history.size - 1, _PROBES).astype(int)
    weights = history.given_all(history.predictors.take(probes), probes).neighbours
    if not hasattr(weights, "tocoo"):
        raise ModelError(
            f"{type(history.dependence).__name__} draws on too many rows to work by tiles. Fit a "
            "table that is in memory, or give its Conditional sparse weights."
        )
    (rows, near), shares = (found := abs(weights).tocoo()).coords, found.data + 1e-300
    units = {
        name: max(np.average(abs(x[near] - x[probes][rows]), weights=shares), 1e-6 * np.ptp(x))
        for name, x in own.numeric.items()
        if np.ptp(x) > 0 and shares.size
    }
    widest = sorted(units, key=lambda name: -own.numeric[name].std() / units[name])
    if not widest:
        raise ModelError("Tiles need a numeric column that varies, and the dependence reads none.")
    return {name: float(units[name]) for name in widest[:_MOST_AXES]}


def patches(rows: AllRows, sample: Predictors, units: dict[str, float]) -> Chances:
    """The chances that add a few patches to a sample, whole.

    The sample's rows lie too far apart to show how a row agrees with its true neighbours.
    """
    points, share = coordinates(sample, units), sample.size / rows.table.census.usable
    budget = policy.SAMPLED_ROWS * share  # of the sample's own rows, in all the patches
    reach = max(math.ceil(policy.PATCH_ROWS * share), _FEWEST_IN_A_PATCH)
    count = max(int(min(budget, sample.size / 2) / reach), policy.PATCHES)
    centres = points[np.random.default_rng(0).permutation(len(points))[:count]]
    radii = KDTree(points).query(centres, [reach + 1])[0][:, 0]
    radii *= min(budget / (count * reach), 1.0) ** (1 / len(units))
    inside = np.count_nonzero(_within(centres, radii, points)) - count
    # Where rows lie on a few lines or sites, the patches can hold more of them than was meant.
    chance = min(2 * budget / max(inside - 2 * np.sqrt(count * reach), 1e-9), 1.0)
    return functools.partial(_in_patches, rows.pieces, units, centres, radii, chance)


def _within(centres: FloatArray, radii: FloatArray, points: FloatArray) -> Any:
    distances, nearest = KDTree(centres).query(points, distance_upper_bound=radii.max() + 1e-9)
    return distances <= np.append(radii, -1.0)[nearest]


def _in_patches(
    pieces: Pieces,
    units: dict[str, float],
    centres: FloatArray,
    radii: FloatArray,
    chance: float,
    rows: Rows,
) -> FloatArray:
    out = np.zeros(len(rows.frame))
    for predictors, _, places in pieces(rows.frame):
        out[places] = chance * _within(centres, radii, coordinates(predictors, units))
    return out


def tiling_for(rows: AllRows, sample: Predictors, units: dict[str, float]) -> Tiling:
    """With about as many of the sample's rows in each tile."""
    count = min(rows.table.census.usable / policy.TILE_ROWS, sample.size / policy.SAMPLED_A_TILE)
    depth = max(round(math.log2(count)), 1)
    return Tiling.of(sample, units, depth, rows.table.census.usable, uuid.uuid4().hex[:12])


def by_tiles(rows: AllRows, known: Neighbourly, tiling: Tiling) -> Tiles:
    """Write every row to its tile, and to those whose margins it lies in."""
    tiles, table = Tiles.temporary(tiling), rows.table
    empty = as_table(known.history.predictors.take(slice(0)), *np.empty((4, 0)))
    task = functools.partial(_placed, rows.pieces, table.columns, known, tiling, empty)
    count = min(table.census.usable // _SHUFFLED_ROWS + 1, tiling.count)
    together = table.partitions.shuffled(task, empty, count)
    write = functools.partial(
        _written, Tiles(tiling, tiles.folder), known.history.predictors.take([0])
    )
    rows.used = together.reduce("tiles", write, added)
    return tiles


def _placed(
    pieces: Pieces,
    columns: Any,
    known: Neighbourly,
    tiling: Tiling,
    empty: pd.DataFrame,
    frame: pd.DataFrame,
) -> pd.DataFrame:
    keys, tables = Rows(columns, frame).keys, [empty]
    for rows, response, places in pieces(frame):
        values = known.values(rows, response)
        residuals = values - known.trend(known.history.conditioning.trend_weights, rows)
        table = as_table(rows, keys[places], values, residuals, response.weights)
        own, tiles = tiling.with_margins(rows, keys[places])
        tables.append(table.iloc[own].assign(**{TILE: tiles}))
    return pd.concat(tables, ignore_index=True)


def _written(tiles: Tiles, like: Predictors, table: pd.DataFrame) -> int:
    return sum(tiles.write(int(tile), own, like) for tile, own in table.groupby(TILE))  # type: ignore[call-overload]
