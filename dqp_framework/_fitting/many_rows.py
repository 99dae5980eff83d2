"""Finding a mode on more rows than can be visited often.

A weighted sample's log likelihood, plus the linear term that gives it the gradient of all the rows,
stands for theirs near the point where that gradient was taken. Its mode is the next such point. See
Jordan, Lee and Yang (2019), "Communication-efficient distributed statistical inference".
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data.partitions.passes import added
from dqp_framework._errors import ModelError
from dqp_framework._fitting import policy
from dqp_framework._threads import in_threads
from dqp_framework.engine import Target
from dqp_framework.engine._model.factors import factorize, inverse_from

_PART_ROWS = 25_000
# Until two steps show how quickly they shrink, each is expected to leave this share of the error.
_FIRST_RATE = 0.3
_MOST_SHARE = 3.0
# In a part's own standard errors, the step that it is asked about.
_STRETCH = 2.0
_FAVOURED_TAIL = 0.05


def parts_of(whole: Target) -> Iterator[Target]:
    """Its rows, a few at a time."""
    starts = range(0, whole.predictors.size, _PART_ROWS)
    return (whole.take(slice(start, start + _PART_ROWS)) for start in starts)


class Rest(NamedTuple):
    """All the rows of a likelihood."""

    some: Target
    """A sample, weighted to stand for them."""
    total: Callable[[str, Callable[[Target], Any]], Any]
    """From a name for the pass and a function of some of the rows, to its sum over them all."""

    @classmethod
    def in_memory(cls, whole: Target) -> "Rest":
        """They are their own sample."""

        def total(_label: str, task: Callable[[Target], Any]) -> Any:
            return added(list(in_threads(task, parts_of(whole))))

        return cls(whole, total)


def tail_favour(beyond: FloatArray) -> FloatArray:
    """How much likelier a sample is to take a row with this probability further out than itself.

    The shape of a tail would otherwise be judged by a few rows of great weight.
    """
    return np.minimum(_FAVOURED_TAIL / (beyond + 1e-300), policy.MOST_FAVOURED)  # type: ignore[no-any-return]


def by_weight(some: Target, unit: float) -> list[tuple[Target, float]]:
    """A weighted sample in parts, each with about how many rows its own stand for."""
    classes = np.floor(np.log2(np.maximum(some.rows.weights / unit, 1.0)) / 2)
    return [
        (some.take(part), 4.0**each)
        for each in np.unique(classes)
        for rows in [np.flatnonzero(classes == each)]
        for part in np.array_split(rows, rows.size // _PART_ROWS + 1)
    ]


class Standing(Target):
    """A weighted sample, with the linear term, and a quadratic one that resists long steps.

    Without that, the linear term could outgrow a heavy-tailed likelihood far from the point.

    Over a very short step, the few rows that cross a kink would decide the sample's curvature. So
    each part is asked about a step as long as its own error, and its answer is scaled back. The
    step is ``expected`` to be so many posterior standard deviations.
    """

    def __init__(
        self,
        some: Target,
        parts: Sequence[tuple[Target, float]],
        at: tuple[FloatArray, FloatArray],
        stiffness: FloatArray,
        expected: float,
    ) -> None:
        """``at`` has some weights, and the gradient of all the rows there."""
        super().__init__(some.bound, some.predictors, some.response)
        self.prior, self.additive, self.tilted = some.prior, some.additive, some.tilted
        scale = _STRETCH / max(expected, _STRETCH)
        self._stretched = [(part, max(scale * times**0.5, 1.0)) for part, times in parts]
        self._point, self._stiffness = at[0], stiffness
        self._pull = at[1] - self._of_sample(np.zeros((1, some.size)))[1][0]

    @property
    def compiled(self) -> NoReturn:  # type: ignore[override]
        raise ModelError(
            'An exact sampler cannot run on a table in partitions. Use sampler="laplace".'
        )

    def _of_sample(self, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        found = []
        for part, stretch in self._stretched:
            values, gradients = part._values_and_gradients(self._point + stretch * steps)
            found.append((values / stretch**2, gradients / stretch))
        return added(found)  # type: ignore[no-any-return]

    def log_likelihood(self, weights: FloatArray) -> float:
        return self.log_likelihood_and_gradient(weights)[0]

    def _values_and_gradients(self, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = self._of_sample(steps := draws - self._point)
        resistance = steps @ self._stiffness
        values = values + np.sum(steps * (self._pull - resistance / 2), axis=1)
        return values, gradients + self._pull - resistance

    def _forget_rows(self) -> None:
        super()._forget_rows()
        self._stretched = []


def accelerated(starts: FloatArray, ends: FloatArray, precision: FloatArray) -> FloatArray:
    """The mixture of the last steps' ends whose own step is expected to be shortest.

    Where two parts can nearly stand in for each other, a sample misjudges the little curvature
    that is left, and plain steps would creep. See Anderson (1965), "Iterative procedures for
    nonlinear integral equations".
    """
    steps = (ends - starts) @ factorize(precision)
    shares = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=1e-6)[0]
    return ends[-1] - shares.clip(-_MOST_SHARE, _MOST_SHARE) @ (ends[-1] - ends[:-1])  # type: ignore[no-any-return]


class Steps:
    """The lengths of the steps so far, in posterior standard deviations, and when to stop."""

    def __init__(self) -> None:
        self.taken, self._last, self.left = 0, np.inf, np.inf
        """About how far the mode still is."""

    def add(
        self, step: FloatArray, gain: float, curvature: FloatArray, prior_precision: FloatArray
    ) -> None:
        """One that raised the log density by ``gain``. Its length is a mean over free directions.

        A noisy curvature can overstate that, and so can the gain if the prior has changed.
        """
        freedom = np.sum(inverse_from(factorize(curvature + prior_precision)) * curvature)
        length = np.sqrt(
            max(min(2 * gain, float(step @ curvature @ step)), 0.0) / max(freedom, 1.0)
        )
        rate = _FIRST_RATE if np.isinf(self._last) else length / (self._last + 1e-300)
        rate = np.clip(rate, _FIRST_RATE / 3, 1.0)
        self.taken, self._last, self.left = self.taken + 1, length, length * rate

    def start_again(self) -> None:
        """After a pass whose step is no guide to the next."""
        self.taken, self._last, self.left = self.taken + 1, np.inf, np.inf

    @property
    def ended(self) -> bool:
        """Whether another pass would be of no use."""
        return bool(self.left < policy.SETTLED or self.taken >= policy.MOST_PASSES)

    @property
    def doubts(self) -> str:
        """Why the last point is not to be taken for the mode, if the passes ran out."""
        far = self.taken >= policy.MOST_PASSES and not self.left < 5 * policy.SETTLED
        return far * f"{self.taken} passes over all the rows did not settle on its mode"
