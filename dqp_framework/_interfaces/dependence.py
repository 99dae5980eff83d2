"""How a row depends on the rows before it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, spsolve_triangular

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._data.terms.predictors import stacked
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.fields import as_columns
from dqp_framework._interfaces.term import Term


@attrs.frozen(eq=False, slots=False)
class Residuals:
    """The training rows, in the dependence's order, with what the trend leaves of each response."""

    predictors: Predictors
    """The dependence's columns."""
    values: FloatArray
    """Each row's residual, on the link's scale."""
    weights: FloatArray
    draws: FloatArray
    """Draw by row: the residuals from a few plausible trends, whose mean is ``values``.

    A fitted trend leaves residuals that look less dependent than they are. Averaging a log
    likelihood over these draws corrects for that.
    """
    _before: IntArray | None = None
    _keys: FloatArray | None = None
    """If they are a tile's: the share of the whole table that comes before each."""

    def _thinned(self, before: IntArray, step: int) -> IntArray:
        """How many of the first rows make a copy of the first ``before`` that is so much sparser.

        In a random order, that is ``before // step``. But a tile has more early rows than its
        share, since those come from a wider margin.
        """
        if self._keys is None or step == 1:
            return before // step
        return np.searchsorted(self._keys, np.append(self._keys, 1.0)[before] / step)

    def terms(self, most: int) -> IntArray:
        """The positions of at most so many rows, whose conditional laws can stand for all."""
        return spread_rows(self.values.size, most, self._before)

    def before(self, positions: IntArray) -> IntArray:
        """How many of the first rows each of these may draw on.

        That is its position; or with ``clusters=``, that of the first row of its cluster.
        """
        return positions if self._before is None else self._before[positions]


def spread_rows(size: int, most: int, before: IntArray | None = None) -> IntArray:
    """At most so many positions: half of them even in the position, and half in its logarithm.

    Early rows lie far apart, and say most about the trend and about gaps. But rows that come in
    clusters, as ``before`` says, are all spread evenly.
    """
    if size > most and before is not None:
        return np.arange(most) * size // most
    if size <= most:
        return np.arange(size)
    density = 1 / size + 1 / (np.arange(1, size + 1) * np.log(size))
    for _ in range(8):
        density = np.minimum(density * most / density.sum(), 1.0)
    return np.flatnonzero(np.diff(np.floor(np.cumsum(density)), prepend=0.0))


@attrs.frozen(eq=False)
class Conditional:
    """What the known rows say of some other rows."""

    weights: sparse.csr_array | LinearOperator
    """Row by known row. A row's expected residual is this matrix times the known residuals.

    If a row draws on very many others, give an operator that can multiply a dense matrix.
    """
    spread: FloatArray
    """By row, the spread about that expectation, over that of a typical row with no neighbours."""
    noise: FloatArray | float = 0.0
    """The part of ``spread`` that would remain among any number of neighbours. Bands allow for
    the rest."""
    features: Mapping[str, FloatArray] = attrs.field(factory=dict)
    """Summaries of each row's neighbours, for :meth:`Dependence.terms` to read."""
    _effects: sparse.csr_array | None = attrs.field(default=None, kw_only=True, alias="_effects")
    """Row by standard normal effect, for effects that are to be sampled and not kriged."""


@attrs.frozen
class Dependence(Component):
    """The law of a row's residual, given the residuals of rows that come before it.

    The joint density is the product of these laws (Vecchia, 1988, "Estimation and model
    identification for continuous spatial processes"). A dependence gives their centres and
    relative spreads, and the model's scale and pyramid give the rest.

    ``columns`` names the data columns that it reads, which need not be in the formula. By default
    it reads the formula's predictors.
    """

    kind: ClassVar[str] = "dependence"

    optional: ClassVar[bool] = False
    """Whether a fit is to keep it only where it predicts held-out rows better."""

    columns: tuple[Any, ...] | None = attrs.field(default=None, kw_only=True, converter=as_columns)

    @columns.validator
    def _names(self, _field: Any, columns: Any) -> None:
        if columns is not None and not (columns and all(isinstance(c, str) for c in columns)):
            name = type(self).__name__
            raise ModelError(
                f"{name}: columns must name one or more data columns, got {columns!r}."
            )

    @abstractmethod
    def condition(
        self, known: Residuals, rows: Predictors, before: IntArray, without: IntArray
    ) -> Conditional:
        """The law of each of ``rows``, which may not depend on the others among them.

        Row ``i`` may use only the first ``before[i]`` known rows, and not known row ``without[i]``,
        which is -1 if none is barred.
        """

    @property
    def name(self) -> str:
        """What a fit calls it."""
        return self.registered_name

    def alone(self, rows: Predictors) -> FloatArray:
        """The spread of rows with no neighbours; by default, 1.

        They may have only the formula's predictors.
        """
        return np.ones(rows.size)

    def errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        """By row and sample: joint departures from the expected residuals, in units of ``spread``.

        ``normals`` are independent standard normals of that shape. By default each row is
        conditioned on the known rows and on the rows before it, which needs sparse weights.
        """
        return self._in_turn(known, rows, normals, noisy=True)

    def field_errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        """Like :meth:`errors`, for only the part of each departure that is not ``noise``.

        Only their correlations are used. By default they are those of the whole departures.
        """
        return self.errors(known, rows, normals)

    def _in_turn(
        self, known: Residuals, rows: Predictors, normals: FloatArray, noisy: bool
    ) -> FloatArray:
        """Unless they are ``noisy``, the new rows are known to each other with infinite weights."""
        size, order = known.values.size, np.random.default_rng(0).permutation(rows.size)
        order = order[self.order(rows.take(order))]
        rows, values = rows.take(order), np.append(known.values, np.zeros(rows.size))
        weights = np.append(known.weights, np.full(rows.size, 1.0 if noisy else np.inf))
        both = Residuals(stacked(known.predictors, rows), values, weights, values[None])
        law = self.condition(both, rows, size + np.arange(rows.size), np.full(rows.size, -1))
        steps = sparse.eye_array(rows.size) - sparse.csr_array(law.weights)[:, size:]
        steps = sparse.csr_array(steps)
        # SciPy 1.15 solves only with 32-bit indices.
        steps.indices, steps.indptr = steps.indices.astype(np.intc), steps.indptr.astype(np.intc)
        out = np.empty_like(normals)
        spread = np.sqrt(np.maximum(law.spread**2 - np.square(law.noise) * (not noisy), 0.0))
        out[order] = spsolve_triangular(steps, spread[:, None] * normals)
        return out

    def _tally(self, known: Residuals, rows: Residuals) -> tuple[Any, ...] | None:
        """Sums over some rows that hold all it needs of them; or ``None`` if it needs the rows."""
        return None

    def _for_all(self, known: Residuals, tally: tuple[Any, ...]) -> tuple["Dependence", Residuals]:
        """Itself and the known rows, changed to say what all the rows of a tally would."""
        raise NotImplementedError

    def effects(self, known: Residuals) -> pd.DataFrame | None:
        """The table for :meth:`Fit.group_effects`, if it has groups."""
        return None

    def reads(self) -> tuple[str, ...] | None:
        """The data columns that it needs, or ``None`` for the formula's predictors."""
        return self.columns

    def applies(self, model: Any, predictors: Predictors) -> bool:
        """Whether rows are to depend on each other under this :class:`Model`; by default, yes.

        It is asked before any work is done, so raise :class:`ModelError` here for what cannot work.
        """
        return True

    def order(self, predictors: Predictors) -> IntArray:
        """The rows' positions, in the order to take them; by default the random one given."""
        return np.arange(predictors.size)

    def learn(self, known: Residuals) -> "Dependence":
        """The dependence with its parameters estimated; by default, as it is.

        The trend is then fitted again, and ``learn`` is called again on the result.
        """
        return self

    def settle(self, known: Residuals) -> "Dependence":
        """The dependence to predict with, once it has learned for the last time; by default, it.

        This is the place to find out how well its parameters are known.
        """
        return self

    def terms(
        self, context: Context, levels: Sequence[float]
    ) -> tuple[Sequence[Term], Sequence[Term], Sequence[Term]]:
        """Terms for the innovations' location, log scale and latents; by default, none.

        The context's values are the innovations over their ``spread``. Its predictors are
        ``log_spread``, ``mean`` (the expected response) and the conditional's ``features``.
        ``levels`` is as for :meth:`LatentProcess.terms`. The latents' terms are used only with an
        automatic process.
        """
        return (), (), ()

    def describe(self) -> Mapping[str, float]:
        """The parameters by name, for a fit to show."""
        return {}

    def draws(self) -> Mapping[str, FloatArray]:
        """Draws from the posterior of any of those, by the same names; by default, of none."""
        return {}
