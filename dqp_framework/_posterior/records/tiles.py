"""The training rows on disk, a file for each tile, and the conditioning of new rows on them."""

import collections
import importlib
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.conditional import Conditioned
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError, StorageError
from dqp_framework._interfaces.dependence import Conditional
from dqp_framework._posterior.records.history import History
from dqp_framework._posterior.tiling import Tiling

TILE = "tile"
_OWN = ("key", "value", "residual", "weight")
_VARIABLES = ("numeric", "codes", "ranks")
# So many tiles stay in memory, with their search trees.
_KEPT_TILES = 4
# The errors of so many rows, which lie together, are drawn jointly.
_JOINT_ROWS = 20_000


def as_table(rows: Predictors, *own: FloatArray) -> pd.DataFrame:
    """Some rows with their keys, values, residuals and weights, and a column for their tile."""
    columns = {TILE: np.zeros(rows.size, dtype=np.int64), **dict(zip(_OWN, own, strict=True))}
    columns |= {f"{kind} {n}": v for kind in _VARIABLES for n, v in getattr(rows, kind).items()}
    return pd.DataFrame(columns | ({} if rows.offset is None else {"offset": rows.offset}))


def _predictors(table: pd.DataFrame, like: Predictors) -> Predictors:
    found: dict[str, Any] = {
        kind: {name: table[f"{kind} {name}"].to_numpy() for name in getattr(like, kind)}
        for kind in _VARIABLES
    }
    offset = None if like.offset is None else table["offset"].to_numpy()
    return attrs.evolve(like, size=len(table), offset=offset, gaps={}, **found)


def _scratch() -> str | None:
    import dask

    return dask.config.get("temporary-directory", None)  # type: ignore[no-any-return]


def check_shared_folder(client: Any) -> None:
    """Refuse a cluster whose workers would write their tiles where this process cannot see them."""
    with tempfile.NamedTemporaryFile(prefix="dqp-", dir=_scratch()) as probe:
        if client is not None and not all(client.run(os.path.exists, probe.name).values()):
            raise ModelError(
                f"Neighbours work by tiles, which go to {Path(probe.name).parent}, and some "
                "workers cannot see it. Name a folder that all share with this process, with "
                'dask.config.set({"temporary-directory": ...}); or pass dependence="independent".'
            )


class Tiles:
    """A folder of Parquet files."""

    def __init__(self, tiling: Tiling, folder: Path) -> None:
        self.tiling, self.folder, self._lock = tiling, folder, threading.Lock()
        self._kept: dict[int, tuple[pd.DataFrame, History]] = collections.OrderedDict()

    @classmethod
    def temporary(cls, tiling: Tiling) -> "Tiles":
        """An empty one, which is removed with the last fit that uses it."""
        tiles = cls(tiling, Path(tempfile.mkdtemp(prefix="dqp-tiles-", dir=_scratch())).resolve())
        weakref.finalize(tiles, _remove, tiles.folder, os.getpid())
        return tiles

    def __reduce__(self) -> tuple[Any, ...]:
        return Tiles, (self.tiling, self.folder)

    def __deepcopy__(self, _memo: Any) -> "Tiles":
        return self

    def path(self, tile: int) -> Path:
        """That of a tile's file."""
        return self.folder / f"{tile:06d}.parquet"

    def write(self, tile: int, table: pd.DataFrame, like: Predictors) -> int:
        """Write its rows in the order of their keys, with copies as one. Count its own."""
        count = int(np.sum(self.tiling.tiles_of(_predictors(table, like)) == tile))
        keys, first, copy = np.unique(table["key"], return_index=True, return_inverse=True)
        weights = np.bincount(copy, table["weight"], keys.size)
        table = table.iloc[first].drop(columns=TILE).assign(weight=weights)
        # A task that Dask runs twice must not leave a mixture of both files.
        partial = self.path(tile).with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        table.to_parquet(partial, index=False, use_dictionary=False, write_page_checksum=True)
        partial.replace(self.path(tile))
        return count

    def read(self, tile: int, sample: History) -> tuple[pd.DataFrame, History]:
        """A tile's rows, and those as known rows in place of the sample's."""
        with self._lock:
            if tile not in self._kept:
                table = self._table(tile)
                self._kept[tile] = table, _history(table, sample)
            self._kept[tile] = found = self._kept.pop(tile)
            while len(self._kept) > _KEPT_TILES:
                del self._kept[next(iter(self._kept))]
        return found

    def _table(self, tile: int) -> pd.DataFrame:
        try:
            with self.path(tile).open("rb") as file:
                parquet = importlib.import_module("pyarrow.parquet")
                return parquet.read_table(file, page_checksum_verification=True).to_pandas()  # type: ignore[no-any-return]
        except ImportError:
            raise StorageError(
                "Reading a fit's tiles needs pyarrow. In the clone, run: pip install '.[files]'"
            ) from None
        except (OSError, ValueError) as error:
            raise StorageError(
                f"The tile {self.path(tile)} is missing or damaged ({error}). A fit reads its "
                "tiles when a query needs them, so their folder must stay whole and in its place. "
                "Those of a fit that was not saved last only as long as that fit."
            ) from error


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)


def _history(table: pd.DataFrame, sample: History) -> History:
    keys, values, residuals, weights = (table[name].to_numpy(copy=True) for name in _OWN)
    kept = attrs.evolve(
        sample.conditioning,
        values=values,
        residuals=residuals,
        weights=weights,
        origins=np.arange(keys.size),
    )
    return History(kept, _predictors(table, sample.predictors), keys)


class TiledHistory(History):
    """Conditions rows on those of their tiles. What needs no neighbours is left to the sample."""

    def __init__(self, sample: History, tiles: Tiles) -> None:
        vars(self).update(vars(sample))
        self._sample, self._tiles = sample, tiles

    def given_all(self, rows: Predictors, without: IntArray | None = None) -> Conditioned:
        if not rows.size:
            return self._sample.given_all(rows)
        near, law = self._near(rows, without)
        return near._conditioned(rows, law)

    def correlated(self, rows: Predictors, normals: FloatArray) -> FloatArray:
        out = np.empty_like(normals)
        for own, some, near in self._together(rows):
            out[own] = near.correlated(some, normals[own])
        return out

    def field_errors(self, rows: Predictors, count: int, seed: int) -> FloatArray:
        out = np.empty((count, rows.size))
        for own, some, near in self._together(rows):
            out[:, own] = near.field_errors(some, count, seed + int(own[0]))
        return out

    def _together(self, rows: Predictors) -> Iterator[tuple[IntArray, Predictors, History]]:
        order = self._tiles.tiling.order(rows)
        for own in np.array_split(order, rows.size // _JOINT_ROWS + 1):
            some = rows.take(own := np.sort(own))
            yield own, some, self._near(some, None)[0]

    def _near(self, rows: Predictors, without: IntArray | None) -> tuple[History, Conditional]:
        """The known rows that these draw on, from all their tiles, and their law given those."""
        tile_of, laws, tables, places = self._tiles.tiling.tiles_of(rows), [], [], []
        for tile in np.unique(tile_of).tolist():
            table, history = self._tiles.read(tile, self._sample)
            places.append(own := np.flatnonzero(tile_of == tile))
            barred = None if without is None else self._among(history, without[own])
            laws.append(
                law := history._law(rows.take(own), np.full(own.size, history.size), barred)
            )
            used = np.flatnonzero(np.bincount(law.weights.indices, minlength=history.size))
            tables.append(table.iloc[used])
            laws[-1] = attrs.evolve(law, weights=law.weights[:, used])
        table, order = pd.concat(tables), np.argsort(np.concatenate(places))
        _, first, place = np.unique(table["key"], return_index=True, return_inverse=True)
        blocks = sparse.csr_array(sparse.block_diag([law.weights for law in laws], "csr"))
        weights = sparse.csr_array(
            (blocks.data, place[blocks.indices], blocks.indptr), (rows.size, first.size)
        )

        def joined(parts: Iterable[Any]) -> FloatArray:
            whole = map(np.broadcast_to, parts, (law.spread.shape for law in laws))
            return np.concatenate(list(whole))[order]  # type: ignore[no-any-return]

        features = {name: joined([own.features[name] for own in laws]) for name in law.features}
        spread, noise = joined(own.spread for own in laws), joined(own.noise for own in laws)
        whole = Conditional(weights[order], spread, noise, features)
        return _history(table.iloc[first], self._sample), whole

    def _among(self, tile: History, known: IntArray) -> IntArray:
        """Where some of the sample's known rows are in a tile, or -1."""

        def hashes(history: History, rows: IntArray | slice) -> np.ndarray:
            columns = [history.conditioning.values, *history.predictors.numeric.values()]
            table = pd.DataFrame(dict(enumerate(own[rows] for own in columns)))
            return pd.util.hash_pandas_object(table, index=False).to_numpy()  # type: ignore[no-any-return]

        if np.all(known < 0):
            return known
        distinct, first = np.unique(hashes(tile, slice(None)), return_index=True)
        found = pd.Index(distinct).get_indexer(hashes(self._sample, known))
        return np.where((known < 0) | (found < 0), -1, first[found])
