"""One pass that counts a table's rows, and finds its rare categories and its far values."""

import ast
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.language.syntax import Expression, function_name
from dqp_framework._data.responses.weights import checked_weights
from dqp_framework._data.tables.categories import read_labels
from dqp_framework._data.tables.columns import Kind, kind_of_dtype, read_numbers
from dqp_framework._data.terms.factors import Factor
from dqp_framework._data.terms.formula import ParsedFormula
from dqp_framework._errors import DataError
from dqp_framework._limits import MAX_PARTITIONED_CATEGORIES

# So many distinct values at each end of a predictor are far. A response has only its extremes,
# since rows that were picked for their responses mislead.
_FAR_VALUES = 20
_BUCKETS = 4096


class Stratum(NamedTuple):
    """A way to sort rows into kinds, each of which a sample must have."""

    labels: tuple[Expression, ...] = ()
    """The categorical factors whose combinations are the kinds."""
    column: str = ""
    """Or else the column whose values are, but only so many ``ends`` of them on either side."""
    ends: int = 0

    def kept(self, kinds: pd.DataFrame) -> pd.DataFrame:
        """Those of the sorted kinds that count."""
        if self.labels and len(kinds) > MAX_PARTITIONED_CATEGORIES:
            raise DataError(
                f"{':'.join(each.label for each in self.labels)} has more than "
                f"{MAX_PARTITIONED_CATEGORIES:,} categories, which is the limit for a fit by "
                "partitions. If it holds numbers or dates, give it that type. Otherwise merge "
                "categories, or fit parts of the table separately."
            )
        few = self.labels or len(kinds) <= 2 * self.ends
        return kinds if few else kinds.iloc[np.r_[: self.ends, -self.ends : 0]]


@attrs.frozen(eq=False)
class Columns:
    """What a fit reads of each partition, as far as that is known before any row is seen."""

    kinds: dict[str, Kind]
    required: tuple[str, ...]
    """Those that a usable row cannot lack."""
    weights: str | None
    strata: tuple[Stratum, ...]

    @classmethod
    def of(
        cls,
        parsed: ParsedFormula,
        empty: pd.DataFrame,
        responses: Sequence[str],
        required: Sequence[str],
        weights: str | None,
    ) -> "Columns":
        """``empty`` has all the columns, and ``responses`` names those that hold the response."""
        kinds = {str(name): kind_of_dtype(own) or "category" for name, own in empty.dtypes.items()}
        labels: dict[str, Expression] = {}
        for factor in parsed.factors:
            root = factor.root
            if function_name(root) == "C" and isinstance(root.args[0], ast.Name):  # type: ignore[attr-defined]
                kinds[factor.names[0]] = "category"
            if function_name(root) == "C" or kinds.get(factor.label) == "category":
                labels[factor.text] = factor
        terms = [[parsed.factors[i].text for i in term] for term in parsed.terms]
        terms += [[*g.by, *term] for g in parsed.groupings for term in ((), *g.terms)]
        crossed = (tuple(text for text in term if text in labels) for term in terms)
        strata = [
            Stratum(tuple(map(labels.__getitem__, texts)))
            for texts in dict.fromkeys([*((text,) for text in labels), *filter(None, crossed)])
        ]
        read = {name for factor in parsed.factors for name in factor.names}
        for name in (name for name, kind in kinds.items() if kind != "category"):
            if name in responses or name in {*read, *required}:
                strata.append(Stratum((), name, 1 if name in responses else _FAR_VALUES))
        return cls(kinds, tuple(required), weights, tuple(strata))


class Rows:
    """One partition. Each row has a key, which is uniform but depends only on its contents."""

    def __init__(self, columns: Columns, frame: pd.DataFrame) -> None:
        self._columns, self.frame = columns, frame
        self._read = {
            name: read_labels(frame[name])
            if kind == "category"
            else read_numbers(frame[name], kind)
            for name, kind in columns.kinds.items()
        }
        self.weights = checked_weights(columns.weights, frame)
        self.lacking = {name: self._lacks(name) & (self.weights > 0) for name in columns.required}
        self.usable: BoolArray = ~np.logical_or.reduce([self.weights == 0, *self.lacking.values()])

    def _lacks(self, name: str) -> BoolArray:
        values = self._read[name]
        return values.isna() if isinstance(values, pd.Categorical) else ~np.isfinite(values)  # type: ignore[no-any-return]

    @functools.cached_property
    def hashes(self) -> np.ndarray:
        """By row. Copies of a row have the same."""
        return _hashed([self._read[name] for name in sorted(self._read)])

    @property
    def keys(self) -> FloatArray:
        """By row, between 0 and 1."""
        return as_keys(self.hashes)

    def kinds(self) -> Iterator[np.ndarray]:
        """For each stratum, the kind of each row."""
        for stratum in self._columns.strata:
            if stratum.labels:
                yield _hashed([self._evaluated(factor) for factor in stratum.labels])
            else:
                yield self._read[stratum.column]

    def _evaluated(self, expression: Expression) -> pd.Categorical:
        inputs = {name: self._read[name] for name in expression.names if name in self._read}
        factor = Factor(expression, {name: self._columns.kinds[name] for name in inputs})
        return factor.learn(inputs, self.usable).evaluate(inputs, self.usable.size)


def as_keys(hashes: np.ndarray) -> FloatArray:
    """Uniform numbers."""
    return (hashes >> np.uint64(11)) * 2.0**-53  # type: ignore[no-any-return]


def _hashed(columns: Sequence[FloatArray | pd.Categorical]) -> np.ndarray:
    out = np.zeros(len(columns[0]), np.uint64)
    for own in columns:
        # Zero and NaN each have more than one spelling in bits.
        plain = own if isinstance(own, pd.Categorical) else np.nan_to_num(own + 0.0, nan=np.pi)
        out = pd.util.hash_array(out * np.uint64(31) + pd.util.hash_array(plain) + np.uint64(1))
    return out


class Census(NamedTuple):
    """Counts that do not depend on how the rows are sorted or partitioned."""

    rows: int
    """Those of positive weight."""
    lacking: pd.Series
    """How many of those lack each column."""
    buckets: np.ndarray
    """The usable rows, counted by their hashes."""
    weights: FloatArray
    """The sum of their weights, and that of the squares."""
    kinds: tuple[pd.DataFrame, ...]
    """By stratum and kind: the ``count`` of rows, and the ``least`` of their keys."""

    @classmethod
    def of(cls, columns: Columns, frame: pd.DataFrame) -> "Census":
        """That of one partition."""
        rows = Rows(columns, frame)
        usable, keys, kinds = rows.usable, rows.keys, []
        each = rows.kinds() if usable.any() else (keys for _ in columns.strata)
        for stratum, kind in zip(columns.strata, each, strict=True):
            own = usable & np.isfinite(kind)
            if stratum.ends and (values := np.unique(kind[own])).size > 2 * stratum.ends:
                own &= (kind < values[stratum.ends]) | (kind > values[-1 - stratum.ends])
            kinds.append(pd.Series(keys[own]).groupby(kind[own]).agg(count="size", least="min"))
        weights = rows.weights[usable]
        return cls(
            int(np.count_nonzero(rows.weights)),
            pd.Series({name: own.sum() for name, own in rows.lacking.items()}, dtype=np.int64),
            np.bincount((rows.hashes[usable] % np.uint64(_BUCKETS)).astype(int), None, _BUCKETS),
            np.array([weights.sum(), weights @ weights]),
            tuple(kinds),
        )

    @classmethod
    def merged(cls, columns: Columns, parts: Sequence["Census"]) -> "Census":
        """That of several partitions together."""
        *sums, kinds = zip(*parts, strict=True)
        tables = (
            pd.concat([t for t in own if len(t)] or own).groupby(level=0)
            for own in zip(*kinds, strict=True)
        )
        totals = (own.agg({"count": "sum", "least": "min"}) for own in tables)
        return cls(*map(sum, sums), tuple(map(Stratum.kept, columns.strata, totals)))  # type: ignore[call-arg, arg-type]

    @property
    def usable(self) -> int:
        """The number of rows that lack nothing."""
        return int(self.buckets.sum())

    @property
    def copies(self) -> float:
        """About how many rows are equal to a typical one, itself among them."""
        return float(self.buckets.var() / self.buckets.mean())
