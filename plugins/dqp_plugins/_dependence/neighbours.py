"""The built-in dependences."""

import threading
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

from dqp_framework import (
    Component,
    Conditional,
    Context,
    Dependence,
    FloatArray,
    Kernel,
    ModelError,
    Predictors,
    Product,
    Residuals,
    Sum,
    Term,
)
from dqp_framework.engine.loops import in_threads, out_of_time
from dqp_framework.robust import centre_and_spread
from dqp_plugins._dependence import learning
from dqp_plugins._dependence.covariance import Covariance
from dqp_plugins._dependence.given import GivenKernel
from dqp_plugins._dependence.innovations import innovation_terms
from dqp_plugins._dependence.matern import MaternSum
from dqp_plugins._dependence.rows import Rows
from dqp_plugins._dependence.search import Search
from dqp_plugins._dependence.uncertainty import nodes_of, root_of
from dqp_plugins._fields import kernel_field
from dqp_plugins._validators import counting_number

_CHUNK = 1000
_DRAWS = 300
_FEWEST_ROWS = 50


@attrs.frozen
class Independent(Dependence):
    """Rows are independent, given their predictors."""

    def applies(self, model: Any, predictors: Predictors) -> bool:
        return False

    def condition(
        self, known: Residuals, rows: Predictors, before: np.ndarray, without: np.ndarray
    ) -> Conditional:
        return Conditional(
            sparse.csr_array((rows.size, known.values.size)), np.ones(rows.size), 1.0
        )

    def errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        return normals.copy()

    def field_errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        return np.zeros_like(normals)


@attrs.frozen(eq=False)
class LearnedCovariance(Component):
    """A covariance function with its parameters, for residuals in units of ``unit``."""

    kind: ClassVar[str] = "covariance"

    covariance: Covariance
    parameters: FloatArray
    """The covariance's, and then the log nugget."""
    unit: float
    root: FloatArray | None = attrs.field(default=None, metadata={"format": 3})
    """Once it is settled, a square root of the parameters' posterior covariance."""
    nodes: FloatArray | None = attrs.field(default=None, metadata={"format": 3})
    """A few draws of them, over which new rows are kriged; or none, on many rows."""
    rows: int = attrs.field(default=0, metadata={"format": 3})
    """The number of rows that those were drawn from. A row that is given them all is new."""


@attrs.frozen
class Neighbours(Dependence):
    """Each row is kriged from its nearest earlier rows, under a kernel learned from the data.

    Args:
        kernel: That of the field, or its name; its priors are learned. By default it is
            a smooth Matérn kernel plus a rough one, each with its own length scale for every column
            and its own rotation, and with any dates in a factor of their own.
        columns: The data columns that the kernel reads, which need not be in the formula. By
            default they are those that the kernel names, or else the formula's predictors.
        count: The neighbours of each row. With half as many, prediction is about twice as quick.
        nugget: The share of the variance that is independent noise; by default it is learned.
        adaptive: Whether the innovations' centre, spread and shape may vary with how far away,
            how rough and how high a row's neighbours are.

    Example:
        >>> from dqp_plugins import Exponential, Matern32, Neighbours
        >>> Neighbours(Matern32(columns=["x", "y"]) * Exponential(columns="date")).reads()
        ('x', 'y', 'date')
    """

    kernel: Kernel | None = kernel_field(None)
    count: int = attrs.field(default=127, kw_only=True, validator=counting_number)
    nugget: float | None = attrs.field(default=None, kw_only=True)
    adaptive: bool = attrs.field(default=True, kw_only=True)
    _learned: LearnedCovariance | None = attrs.field(
        default=None, kw_only=True, repr=False, alias="_learned"
    )

    @nugget.validator
    def _a_share(self, _field: Any, nugget: Any) -> None:
        if not (
            nugget is None or (isinstance(nugget, int | float | np.number) and 0 <= nugget < 1)
        ):
            raise ModelError(f"Neighbours: nugget must be a share in [0, 1), got {nugget!r}.")

    def reads(self) -> tuple[str, ...] | None:
        named = None if self.kernel is None else _named_columns(self.kernel)
        return tuple(dict.fromkeys((*(self.columns or ()), *(named or ())))) or None

    def applies(self, model: Any, predictors: Predictors) -> bool:
        if predictors.sites()[0].size < 2:
            raise ModelError(
                "Neighbours has no column that varies, so no row is nearer than another. Name "
                'some, as in Neighbours(columns=["east", "north"]), or leave out dependence=.'
            )
        return True

    def learn(self, known: Residuals) -> "Neighbours":
        last, stages = self._learned, learning.stages(known.values.size, self._learned is None)
        starts = [last.parameters] if last else []
        if last is None:
            if self.nugget == 0 and known.predictors.sites()[0].size < known.values.size:
                raise ModelError(
                    "Neighbours(nugget=0) allows one response at a place, but some rows have the "
                    f"same {', '.join(map(repr, known.predictors.names))}. Leave out nugget=."
                )
            unit = centre_and_spread(known.values[:20_000], known.weights[:20_000])[1]
            covariance = self._covariance(known)
            start = np.append(covariance.prior()[0], learning.NUGGET_PRIOR[0])
            last = LearnedCovariance(covariance, start, unit or float(np.ptp(known.draws)) or 1.0)
            own = covariance.starts(covariance.points(known.predictors), known.values / last.unit)
            starts = [np.append(each, learning.NUGGET_PRIOR[0]) for each in own]
        known = attrs.evolve(known, draws=known.draws / last.unit)
        for stage in stages:
            starts = [learning.improve(last.covariance, starts, self.nugget, known, stage)]
        return self._with(LearnedCovariance(last.covariance, starts[0], last.unit))

    def settle(self, known: Residuals) -> "Neighbours":
        if (last := self._learned) is None or out_of_time("the learning of the dependence"):
            return self
        known, size = attrs.evolve(known, draws=known.draws / last.unit), known.values.size
        stage = learning.stages(size, first=False)[0]
        posterior = learning.Posterior(last.covariance, last.parameters, self.nugget, known, stage)
        root = root_of(posterior, last.parameters)
        # With a fixed kernel and nugget only the variance is left, which is the scale's to doubt.
        fixed = self.nugget is not None and last.parameters.size == last.covariance.parts + 1
        nodes = None if fixed else nodes_of(posterior, last.parameters, root)
        return self._with(attrs.evolve(last, root=root, nodes=nodes, rows=size))

    def _with(self, found: LearnedCovariance) -> "Neighbours":
        return Neighbours(
            self.kernel,
            columns=self.columns,
            count=self.count,
            nugget=self.nugget,
            adaptive=self.adaptive,
            _learned=found,
        )

    def _covariance(self, known: Residuals) -> Covariance:
        if self.kernel is None:
            return MaternSum.of(known.predictors)
        return GivenKernel.of(self.kernel, Context(known.predictors, known.values, known.weights))

    def condition(
        self, known: Residuals, rows: Predictors, before: np.ndarray, without: np.ndarray
    ) -> Conditional:
        if self._learned is None:
            raise ModelError(
                "Neighbours must learn from some rows before it can condition on them."
            )
        learned = self._learned
        covariance, parameters = learned.covariance, learned.parameters
        points, search = _prepared(self._learned, known)
        field, noise = learning.variances(parameters, covariance.parts, self.nugget)
        count, residuals = min(self.count, known.values.size), known.values / self._learned.unit
        asked = covariance.points(rows)
        near, weights = np.empty((rows.size, count), np.int32), np.empty((rows.size, count))
        summaries = np.empty((rows.size, 2))

        def of_chunk(start: int) -> None:
            part = slice(start, start + _CHUNK)
            metrics = covariance.metrics(asked[part], parameters[:-1])
            near[part] = search.nearest(metrics, before[part], without[part], count, known._thinned)
            used, members = learning.compact(near[part])
            members = np.column_stack([members, used.size + np.arange(len(members))])
            both, values = np.vstack([points[used], asked[part]]), residuals[used]
            noisy = np.append(np.isfinite(known.weights[used]), np.ones(len(members)))
            rows = Rows(covariance, self.nugget, both, members, values, noisy)
            weights[part], summaries[part] = rows.kriged(parameters)
            new = np.flatnonzero(before[part] >= learned.rows)
            if learned.nodes is not None and learned.nodes.size and new.size:
                averaged = rows._replace(members=members[new]).averaged(learned.nodes)
                weights[start + new], summaries[start + new, 0] = averaged

        list(in_threads(of_chunk, range(0, rows.size, _CHUNK)))
        present = near >= 0
        starts = np.append(0, np.cumsum(present.sum(axis=1)))
        return Conditional(
            sparse.csr_array((weights[present], near[present], starts), (rows.size, len(points))),
            summaries[:, 0] / np.sqrt(field + noise),
            np.minimum(np.sqrt(noise), summaries[:, 0]) / np.sqrt(field + noise),
            {"log_roughness": 0.5 * np.log(summaries[:, 1])},
        )

    def field_errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        return self._in_turn(known, rows, normals, noisy=False)

    def terms(
        self, context: Context, levels: Sequence[float]
    ) -> tuple[Sequence[Term], Sequence[Term], Sequence[Term]]:
        return innovation_terms(context, levels) if self.adaptive else ((), (), ())

    def describe(self) -> Mapping[str, float]:
        return self._described(self._learned, self._learned.parameters) if self._learned else {}

    def draws(self) -> Mapping[str, FloatArray]:
        if (learned := self._learned) is None or learned.root is None:
            return {}
        white = np.random.default_rng(0).normal(size=(_DRAWS // 2, len(learned.root)))
        steps = np.vstack([white, -white]) @ learned.root.T
        each = [self._described(learned, learned.parameters + step) for step in steps]
        return {name: np.array([one[name] for one in each]) for name in each[0]}

    def _described(self, learned: LearnedCovariance, parameters: FloatArray) -> dict[str, float]:
        covariance = learned.covariance
        field, noise = learning.variances(parameters, covariance.parts, self.nugget)
        found = {"nugget": noise / (field + noise), **covariance.describe(parameters[:-1])}
        return {name: float(value) for name, value in found.items()}


@attrs.frozen
class AutoDependence(Neighbours):
    """:class:`Neighbours` where rows held out of the training data are predicted better with it.

    Args:
        default_model_only: Leave the rows independent unless the trend and the scale are
            automatic. That is what a model does whose ``dependence`` is left out.
    """

    registered_name: ClassVar[str] = "auto"
    optional: ClassVar[bool] = True

    default_model_only: bool = attrs.field(default=False, kw_only=True)

    def applies(self, model: Any, predictors: Predictors) -> bool:
        if self.default_model_only and not (model.trend.automatic and model.scale.automatic):
            return False
        return predictors.size >= _FEWEST_ROWS and any(map(np.ptp, predictors.numeric.values()))


def _named_columns(kernel: Kernel) -> tuple[str, ...] | None:
    own = tuple(column for column in kernel.columns or () if isinstance(column, str))
    parts = kernel.kernels if isinstance(kernel, Sum | Product) else ()
    return (*own, *(name for part in parts for name in _named_columns(part) or ()))


_searches: Any = weakref.WeakKeyDictionary()
_searches_lock = threading.Lock()


def _prepared(learned: LearnedCovariance, known: Residuals) -> tuple[FloatArray, Search]:
    """The known rows' points and trees, which are kept for as long as the rows are."""
    with _searches_lock:
        if _searches.get(known, (None,))[0] is not learned:
            points = learned.covariance.points(known.predictors)
            search = Search(learned.covariance.metrics(points, learned.parameters[:-1]))
            _searches[known] = (learned, points, search)
        return _searches[known][1:]  # type: ignore[no-any-return]
