"""Finding a row's nearest earlier rows."""

import threading
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from dqp_framework import FloatArray
from dqp_framework.engine.loops import compiled

_GROWTH = 1.5
# The rows are in a random order, so the first few are a thinned copy of them all.
_THINNINGS = (8, 64, 512)
_THINNED_SHARE = 0.4
# A neighbour may be this much farther than the best, which makes a search many times quicker.
_SLACK = 0.5


class Search:
    """Nearest rows under each of several metrics, and in thinned copies that see across gaps.

    A mixture of near and distant neighbours also tells far more about a kernel's range (Stein, Chi
    and Welty, 2004, "Approximating likelihoods for large spatial data sets").
    """

    def __init__(self, coordinates: Sequence[FloatArray]) -> None:
        self._coordinates, size = coordinates, len(coordinates[0])
        ladder = [size]
        while ladder[-1] > 64:
            ladder.append(int(ladder[-1] / _GROWTH))
        self._ladder = np.array(ladder[::-1])
        self._trees: dict[tuple[int, int], KDTree] = {}
        self._locks = [[threading.Lock() for _ in ladder] for _ in coordinates]

    def nearest(
        self,
        asked: Sequence[FloatArray],
        before: np.ndarray,
        without: np.ndarray,
        count: int,
        thinned: Callable[[np.ndarray, int], np.ndarray] = np.floor_divide,
    ) -> np.ndarray:
        """Row by ``count``: the neighbours, nearest last, after -1 for each that a row lacks."""
        metrics, found, turns = len(asked), [], []
        for metric, points in enumerate(asked):
            plan = [(1, 1.0)] + [(step, _THINNED_SHARE / len(_THINNINGS)) for step in _THINNINGS]
            for step, share in plan:
                # The metrics may agree, and then the nearest rows of one have to fill the block.
                wanted = count if step == 1 else int(1.5 * share * count / metrics) + 1
                found.append(self._query(metric, points, thinned(before, step), wanted))
                turns.append((np.arange(found[-1].shape[1]) + 0.5) / share)
        candidates = np.hstack(found)[:, np.argsort(np.concatenate(turns), kind="stable")]
        out = np.full((len(before), count), -1)
        _first_distinct(np.ascontiguousarray(candidates), np.ascontiguousarray(without), out)
        return out

    def _query(self, metric: int, points: FloatArray, before: np.ndarray, count: int) -> np.ndarray:
        """The nearest of the first ``before`` rows, from the smallest tree that holds them all."""
        out, rungs = np.full((len(points), count + 1), -1), np.searchsorted(self._ladder, before)
        for rung in np.unique(rungs[before > 0]).tolist():
            rows, tree = np.flatnonzero(rungs == rung), self._tree(metric, rung)
            # Only whole trees are spared the margin, so that no row's answer hangs on another's.
            for whole in (True, False):
                own = rows[(before[rows] == tree.n) == whole]
                asked = count + 1 if whole else int(_GROWTH * count) + 4
                asked = tree.n if tree.n <= 2 * asked else asked
                found = tree.query(points[own], asked, _SLACK)[1].reshape(own.size, asked)
                late = found >= before[own, None]
                order = np.argsort(late, axis=1, kind="stable")[:, : count + 1]
                out[own, :asked] = np.take_along_axis(np.where(late, -1, found), order, axis=1)
        return out

    def _tree(self, metric: int, rung: int) -> KDTree:
        with self._locks[metric][rung]:
            if (metric, rung) not in self._trees:
                points = self._coordinates[metric][: self._ladder[rung]]
                self._trees[metric, rung] = KDTree(points, 24, False, balanced_tree=False)
        return self._trees[metric, rung]


@compiled
def _first_distinct(candidates: np.ndarray, without: np.ndarray, out: np.ndarray) -> None:
    """Fill each row of ``out`` from its end, with its first candidates that are allowed and new."""
    size = out.shape[1]
    for row in range(out.shape[0]):
        chosen, filled = out[row], 0
        for candidate in candidates[row]:
            if filled == size:
                break
            seen = np.int64(candidate < 0) + np.int64(candidate == without[row])
            for j in range(size):
                seen += chosen[j] == candidate
            if seen == 0:
                filled += 1
                chosen[size - filled] = candidate
