"""The evaluated right side of a formula, as components receive it."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data.language.expressions import evaluate
from dqp_framework._data.tables.frames import listed
from dqp_framework._data.terms.design import linear_design
from dqp_framework._errors import ModelError


@attrs.frozen(eq=False)
class Predictors:
    """The predictor variables of some rows, none of them missing.

    Attributes:
        size: The number of rows.
        numeric: Finite values by variable name, in raw units. Booleans are 0 and 1, dates are days
            since 1970 UTC, and durations are days.
        codes: For each categorical variable, every row's position in ``categories``, or -1 for a
            category that the training data did not have. New groups have negative codes.
        categories: The labels of each categorical variable.
        terms: The formula's terms but for the intercept, each a tuple of variable names.
        intercept: Whether the formula has an intercept.
        sources: The data columns that each variable reads.
        dates: The variables that are dates.
        offset: The sum of the formula's offsets, if it has any. They are not variables.
        labelled: The categorical variables that name the sites of a kernel. They are in no term.
            Each is marked by whether the formula's parts read it, or only a dependence.
        ranks: For each ordered categorical variable, every row's place in the declared order. A
            category that no training row had has a rank, though its code is -1.
        gaps: For variables that were imputed with nothing to mark it: by row, the standard
            deviation of a number's error, or 1 for a category; and 0 where the value was given.
    """

    size: int
    numeric: dict[str, FloatArray]
    codes: dict[str, IntArray]
    categories: dict[str, tuple[str, ...]]
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    sources: dict[str, tuple[str, ...]]
    dates: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    offset: FloatArray | None = attrs.field(default=None, kw_only=True)
    labelled: dict[str, bool] = attrs.field(factory=dict, kw_only=True)
    ranks: dict[str, FloatArray] = attrs.field(factory=dict, kw_only=True)
    gaps: dict[str, FloatArray] = attrs.field(factory=dict, kw_only=True)

    @property
    def names(self) -> tuple[str, ...]:
        """Every variable, in the formula's order."""
        return tuple(dict.fromkeys([*self.sources, *self.numeric, *self.codes]))

    def take(self, indices: Any) -> "Predictors":
        """Keep the rows that integer indices, a mask or a slice pick."""
        rows = np.atleast_1d(np.arange(self.size)[indices])
        return attrs.evolve(
            self,
            size=rows.size,
            numeric={name: values[rows] for name, values in self.numeric.items()},
            codes={name: codes[rows] for name, codes in self.codes.items()},
            offset=None if self.offset is None else self.offset[rows],
            ranks={name: values[rows] for name, values in self.ranks.items()},
            gaps={name: values[rows] for name, values in self.gaps.items()},
        )

    def select(self, columns: Sequence[str] | None) -> "Predictors":
        """Keep the variables asked for, in that order, and the terms made only of them.

        A data column's name picks every variable that reads it. ``None`` keeps everything.
        """
        if columns is None:
            return self
        sources = {name: self.sources.get(name, ()) for name in self.names}
        kept: dict[str, tuple[str, ...]] = {}
        for wanted in [columns] if isinstance(columns, str) else columns:
            found = {
                name: read
                for name, read in sources.items()
                if wanted == name or wanted in read or name.startswith(f"{wanted}[")
            }
            if not found:
                known = dict.fromkeys([*sources, *(c for read in sources.values() for c in read)])
                raise ModelError(
                    f"{wanted!r} is not among the predictors ({listed(known)}). "
                    "Correct the name, or add it to the formula."
                )
            kept |= found
        return self._only(kept)

    def _only(self, names: Iterable[str]) -> "Predictors":
        kept = {name: self.sources.get(name, ()) for name in names}
        return Predictors(
            self.size,
            {name: self.numeric[name] for name in kept if name in self.numeric},
            {name: self.codes[name] for name in kept if name in self.codes},
            {name: self.categories[name] for name in kept if name in self.codes},
            tuple(filter(set(kept).issuperset, self.terms)),
            self.intercept,
            kept,
            dates=tuple(name for name in kept if name in self.dates),
            labelled={name: own for name, own in self.labelled.items() if name in kept},
            ranks={name: own for name, own in self.ranks.items() if name in kept},
            gaps={name: own for name, own in self.gaps.items() if name in kept},
        )

    def _in_formula(self) -> "Predictors":
        """Without the variables that only a dependence reads."""
        used = {name for name, own in self.labelled.items() if own}.union(*self.terms)
        return attrs.evolve(self._only(n for n in self.names if n in used), offset=self.offset)

    def _to_either_side(self, name: str) -> "Predictors":
        """The rows twice, with a variable's gaps filled by a lower value and then by a higher."""
        twice, sides = self.take(np.tile(np.arange(self.size), 2)), np.repeat([-1, 1], self.size)
        if name in self.numeric:
            values = twice.numeric[name] + 1.5**0.5 * sides * twice.gaps[name]
            return attrs.evolve(twice, numeric=twice.numeric | {name: values})
        codes = (twice.codes[name] + sides) % len(self.categories[name])
        ranks = {name: twice.ranks[name] + sides} if name in self.ranks else {}
        return attrs.evolve(twice, codes=twice.codes | {name: codes}, ranks=twice.ranks | ranks)

    def _summaries(self) -> dict[str, FloatArray]:
        """What other rows say of each, if it is conditioned on any."""
        return {}

    def points(self) -> FloatArray:
        """Return coordinates for a kernel: a row per row, and columns in the order of ``names``.

        A categorical variable takes one column per category, scaled so that two categories are at
        distance 1. An unseen category is all zeros. A labelled site is its position.
        """
        blocks = [np.empty((self.size, 0))]
        for name in self.names:
            if name in self.numeric:
                blocks.append(self.numeric[name][:, None])
            elif name in self.labelled:
                blocks.append(self.codes[name][:, None].astype(float))
            else:
                one_hot = self.codes[name][:, None] == np.arange(len(self.categories[name]))
                blocks.append(one_hot * np.sqrt(0.5))
        return np.hstack(blocks)

    def design(self) -> tuple[FloatArray, tuple[str, ...]]:
        """Return the ordinary linear design matrix and its column names, coded as in R."""
        return linear_design(
            self.size, self.terms, self.intercept, self.numeric, self.codes, self.categories
        )

    def evaluate(self, expression: str, **constants: float) -> FloatArray:
        """Return an expression such as ``"1 + exp(x)"`` by row, or one value if it reads no row.

        It may use the numeric variables, and ``constants``, which hide variables of their names.
        """
        return evaluate(expression, {**self.numeric, **constants})

    def sites(self) -> tuple[IntArray, IntArray]:
        """Return the first row of each site, and the site of each row.

        Sites are the distinct predictor rows, in lexicographic order of values and codes.
        """
        site = np.zeros(self.size, dtype=np.int64)
        count = min(self.size, 1)
        columns = [self.numeric[n] if n in self.numeric else self.codes[n] for n in self.names]
        columns += [*self.ranks.values(), *self.gaps.values()]
        for values in columns if self.offset is None else [*columns, self.offset]:
            if count == self.size:
                break
            distinct, rank = np.unique(values, return_inverse=True)
            if count > 1:
                # Ranking again after each variable keeps the combined key below size squared.
                distinct, rank = np.unique(site * distinct.size + rank, return_inverse=True)
            site, count = rank.astype(np.int64, copy=False), distinct.size
        first = np.full(count, self.size, dtype=np.int64)
        np.minimum.at(first, site, np.arange(self.size))
        return first, site

    def frame(self) -> pd.DataFrame:
        """Return one column per variable, with categories as labels (missing if unseen)."""
        columns = {
            name: self.numeric[name]
            if name in self.numeric
            else pd.Categorical.from_codes(
                np.maximum(self.codes[name], -1), list(self.categories[name])
            )
            for name in self.names
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(self.size))


def numeric_predictors(size: int, columns: dict[str, FloatArray]) -> Predictors:
    """Predictors with an intercept and a term for each of some arrays."""
    return Predictors(size, columns, {}, {}, tuple((name,) for name in columns), True, {})


def stacked(first: Predictors, second: Predictors) -> Predictors:
    """The rows of one, and then those of another with the same variables. Offsets are left out."""
    return attrs.evolve(
        first,
        size=first.size + second.size,
        numeric={name: np.append(v, second.numeric[name]) for name, v in first.numeric.items()},
        codes={name: np.append(v, second.codes[name]) for name, v in first.codes.items()},
        offset=None,
        ranks={name: np.append(v, second.ranks[name]) for name, v in first.ranks.items()},
        gaps={},
    )
