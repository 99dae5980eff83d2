"""The posterior density that a sampler is given."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors, Response
from dqp_framework._errors import DataError, ModelError
from dqp_framework._interfaces.link import Link
from dqp_framework._limits import MAX_JOINT_WEIGHTS, check_memory
from dqp_framework._threads import in_threads
from dqp_framework.engine._compiled.callback import Callback
from dqp_framework.engine._compiled.likelihood import Likelihood, Workspace, score_draws
from dqp_framework.engine._compiled.linear import Linear, Posterior
from dqp_framework.engine._compiled.placement import Rows
from dqp_framework.engine._model.additive import AdditivePredictors
from dqp_framework.engine._model.approximation import Approximation, Mixture
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.direct import Placed
from dqp_framework.engine._model.gaussian_prior import GaussianPrior

_BATCH = 2000
_KEPT_PARTS = 300_000
_PAIR_OF_PARTS = 40_000


def linked_rows(link: Link, response: Response) -> tuple[Rows, FloatArray]:
    """Responses on the link's scale, each its own site, and what that adds to each log density."""
    lower, upper = link.forward(response.lower), link.forward(response.upper)
    outside = np.isinf(lower) & (lower == upper)
    if outside.any():
        raise DataError(
            f"{response.name} has {outside.sum()} values outside the response map's range, "
            f"such as {response.values[outside][0]:g}. Use a map on the whole real line, "
            "or mark those rows as censored."
        )
    # An interval too narrow for a difference of probabilities is its density times its width.
    with np.errstate(invalid="ignore", divide="ignore"):
        width, middle = upper - lower, (lower + upper) / 2
        finite = middle[np.isfinite(middle)]
        narrow = (width > 0) & (
            width < 1e-9 * np.abs(middle - np.median(finite if finite.size else 0))
        )
        constants = np.where(narrow, np.log(width), 0.0)
    exact = lower == upper
    constants[exact] = link.log_slope(response.lower[exact])
    lower, upper = np.where(narrow, middle, lower), np.where(narrow, middle, upper)
    return Rows(lower, upper, np.array(response.weights), np.arange(lower.size + 1)), constants


class Target:
    """The joint posterior of a model's ``weights`` and hyperparameters ``theta``.

    A sampler in plain Python needs only :meth:`log_density` or :meth:`log_likelihood`, and
    :attr:`prior`.
    """

    def __init__(self, bound: BoundModel, predictors: Predictors, response: Response) -> None:
        self.bound, self.predictors, self.response = bound, predictors, response
        self.prior = GaussianPrior(bound)
        self.rows, constants = linked_rows(bound.link, response)
        self._constant = float(constants @ response.weights)
        self.approximation: Approximation | None = None
        """What :func:`approximate` found, once it has been called."""
        self.start: tuple[FloatArray, FloatArray] | None = None
        """The weights and the hyperparameters from which that was found."""
        self.tilted = False
        """Whether a tilt stands in for its pyramid, so that its own shape is known to be wrong."""
        self._mixture: Mixture | None = None
        self._stiffness: FloatArray | float = 0.0
        """Any curvature of its likelihood that does not come from its rows."""

    @property
    def size(self) -> int:
        """The number of weights."""
        return self.bound.size

    @property
    def thetas(self) -> int:
        """The number of hyperparameters."""
        return self.bound.thetas

    @property
    def dependent(self) -> bool:
        """Whether each row is conditioned on others."""
        return type(self.predictors) is not Predictors

    @functools.cached_property
    def additive(self) -> AdditivePredictors:
        """The bases at the training rows."""
        return AdditivePredictors.at(self.bound, self.predictors)

    @functools.cached_property
    def _scored(self) -> tuple[Rows, IntArray | slice]:
        """The terms of the log likelihood, and the row of each.

        A truncated row has a second one, of negative weight, for the interval between its limits.
        """
        if (limits := self.response.limits) is None:
            return self.rows, slice(None)
        limits, (lower, upper, weights, _) = self.bound.link.forward(limits), self.rows
        own = np.flatnonzero(np.isfinite(limits).any(axis=0))
        columns = np.hstack([[lower, upper, weights], [*limits[:, own], -weights[own]]])
        origin = np.append(np.arange(lower.size), own)
        return Rows(*columns, np.arange(origin.size + 1)), origin  # type: ignore[call-arg]

    @functools.cached_property
    def _placed(self) -> Placed | None:
        direct, rows = self.bound.direct, self._scored[0]
        return Placed(direct, rows.lower, rows.upper, floored=True) if direct else None

    @property
    def _for_loops(self) -> Rows:
        rows, placed = self._scored[0], self._placed
        return rows._replace(lower=placed.lower, upper=placed.upper) if placed else rows

    @functools.cached_property
    def _batches(self) -> list[tuple[slice, Likelihood]]:
        """The compiled likelihood, every row its own site, in batches that stay in the cache."""
        scored, origin, batches = self._for_loops, self._scored[1], []
        pyramid = self.bound.pyramid(self.predictors).at(origin)
        for start in range(0, scored.lower.size, _BATCH):
            rows = slice(start, start + _BATCH)
            lower, upper, weights = (column[rows] for column in scored[:3])
            own = Rows(lower, upper, weights, scored.starts[: lower.size + 1])
            batches.append((rows, Likelihood(own, pyramid.at(rows), self.bound.compiled_law)))
        return batches

    def _forget_rows(self) -> None:
        """Free what was computed by row, all of which can be computed again."""
        for name in ("additive", "_batches", "_kept_parts"):
            vars(self).pop(name, None)

    def with_response(self, response: Response) -> "Target":
        """The same bound model and predictors, with other responses."""
        other = Target(self.bound, self.predictors, response)
        other.prior, other.additive = self.prior, self.additive
        return other

    def with_model(self, **changes: Any) -> "Target":
        """The same data under a bound model with some fields changed."""
        return Target(attrs.evolve(self.bound, **changes), self.predictors, self.response)

    def take(self, rows: IntArray | slice, factors: FloatArray | float = 1.0) -> "Target":
        """The posterior from some of the rows, with their weights multiplied by ``factors``."""
        response = self.response.take(rows)
        response = attrs.evolve(response, weights=response.weights * factors)
        other = Target(self.bound, self.predictors.take(rows), response)
        other.prior, other.additive = self.prior, self.additive.take(rows)
        return other

    def _blurred(self, shifts: FloatArray) -> "Target":
        """Each row twice at half its weight, with its trend moved to either side."""
        other = self.take(np.tile(np.arange(shifts.size), 2), 0.5)
        lower, upper = np.array(other.rows[:2]) + np.append(shifts, -shifts)
        other.rows = other.rows._replace(lower=lower, upper=upper)
        return other

    def _curvature_in_location_and_scale(self, weights: FloatArray, step: float) -> FloatArray:
        """The rows' mean of minus the Hessian in the trend, over its scale, and the log scale."""
        moves = step * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[..., None]
        units = np.ones((2, 1, self.predictors.size))
        units[0] = np.exp(self.additive.forward(weights[None])[1].clip(-150, 150))
        scores = self._evaluate(np.tile(weights, (4, 1)), True, moves * units)[2][:2] * units
        changes = np.nan_to_num(scores[:, 1::2] - scores[:, ::2]).sum(axis=2)
        return (changes + changes.T) / (4 * step * self.rows.weights.sum())  # type: ignore[no-any-return]

    def evaluate(self, weights: FloatArray, gradient: bool) -> tuple[float, FloatArray, FloatArray]:
        """The log likelihood, ``eta``, and the gradient in that and the shapes, by row."""
        values, eta, scores = self._evaluate(np.asarray(weights, dtype=float)[None], gradient)
        return float(values[0]), eta[:, 0], scores[:, 0]

    def _evaluate(
        self, draws: FloatArray, gradient: bool, moves: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The same for several draws, which run along the axis before the rows'."""
        bound, (scored, origin), placed = self.bound, self._scored, self._placed
        eta, last = self.additive.forward(draws), 2 + bound.latents
        if moves is not None:
            eta[:2] += moves
        inputs = picked = eta[:, :, origin]
        if placed is not None:
            given = placed.inputs(picked, deviates := bound.deviates(draws, picked))
            inputs = np.concatenate([given.eta, picked[2:last]])
        totals, scores = self._in_loops(inputs, bound.table_shapes(draws), gradient)
        if gradient and placed is not None:
            own = placed.scores(picked, deviates, given, scores, scored.weights)
            scores = np.concatenate([own[:2], scores[2:last], own[2:]])
        if gradient and not isinstance(origin, slice):
            scores, limits = np.split(scores, [self.predictors.size], axis=2)
            scores[:, :, origin[self.predictors.size :]] += limits
        return totals + self._constant, eta, scores

    def _in_loops(
        self, eta: FloatArray, shapes: FloatArray, gradient: bool
    ) -> tuple[FloatArray, FloatArray]:
        """By draw, the sum of the terms; and each term's scores in ``eta`` and two shapes."""
        scores = np.empty((len(eta) + 2, len(shapes), eta.shape[2] * gradient))
        totals, workspaces = np.zeros(len(shapes)), {}
        for rows, likelihood in self._batches:
            kind = (likelihood.rows.lower.size, np.array_equal(*likelihood.rows[:2]))
            if kind not in workspaces:
                workspaces[kind] = Workspace.of(likelihood)
            work, out = workspaces[kind], np.empty((1, kind[0]))
            for i in range(len(shapes)):
                own = eta[:, i : i + 1, rows].copy()
                score_draws(likelihood, work, own, shapes[i : i + 1], out, gradient)
                totals[i] += out.sum()
                if gradient:
                    scores[:2, i, rows], scores[-2:, i, rows] = np.split(work.row_scores, 2)
                    scores[2:-2, i, rows] = work.pyramids.scores
        return totals, scores

    def log_likelihood(self, weights: FloatArray) -> float:
        """The log likelihood, on the response's own scale."""
        return self.evaluate(weights, False)[0]

    def log_likelihood_and_gradient(self, weights: FloatArray) -> tuple[float, FloatArray]:
        """The log likelihood and its gradient in the weights."""
        values, gradients = self._values_and_gradients(np.asarray(weights, dtype=float)[None])
        return float(values[0]), gradients[0]

    def _values_and_gradients(self, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The same by draw."""

        def of_part(part: Target) -> FloatArray:
            # A direct map makes many arrays of this size, which had best stay in the cache.
            entries = _BATCH * (8 if self.bound.direct else 80)
            step, found = entries // part.predictors.size + 1, []
            for start in range(0, len(draws), step):
                values, _, scores = part._evaluate(draws[start : start + step], True)
                found.append(np.column_stack([values, part.additive.backward(scores)]))
            return np.vstack(found)

        parts: Iterable[Target] = [self]
        if self.predictors.size >= _PAIR_OF_PARTS:
            # Kept parts are a second copy of the bases, which the largest data cannot afford.
            parts = self._parts() if self.predictors.size > _KEPT_PARTS else self._kept_parts
        total = np.sum(list(in_threads(of_part, parts)), axis=0)
        return total[:, 0], total[:, 1:]

    def _parts(self) -> Iterable["Target"]:
        """Large data in pieces that do not depend on the cores, so that neither does rounding."""
        size = self.predictors.size
        edges = np.linspace(0, size, 2 * (size // _PAIR_OF_PARTS) + 1).astype(int).tolist()
        return (self.take(slice(*ends)) for ends in itertools.pairwise(edges))

    @functools.cached_property
    def _kept_parts(self) -> list["Target"]:
        return list(self._parts())

    def log_density(self, weights: FloatArray, theta: FloatArray) -> float:
        """The log posterior density, up to a constant."""
        return self.log_likelihood(weights) + self.prior.log_density(weights, theta)

    @functools.cached_property
    def compiled(self) -> Posterior:
        """The arrays for compiled samplers, with rows that share a site side by side."""
        first, site = self.predictors.sites()
        terms, order = self._by_site
        check_memory(
            2 * order.size * sum(slot.width for slot in self.bound.slots),
            f"Sampling {order.size:,} rows exactly",
            f'Use fewer rows, or sampler="laplace", which takes only up to {MAX_JOINT_WEIGHTS:,} '
            "weights.",
        )
        starts = np.searchsorted(site[order], np.arange(first.size + 1))
        lower, upper, weights = (column[terms] for column in self._for_loops[:3])
        rows = Rows(lower, upper, weights, starts)
        pyramid = self.bound.pyramid(self.predictors.take(first))
        blocks, values, filled = [], [np.empty(0)], 0
        offsets = np.zeros((3, order.size))
        for slot, design in zip(self.bound.slots, self.additive.designs, strict=True):
            design = design.take(first if slot.role == "latent" else order)
            for copy, output in enumerate(slot.outputs):
                output = -1 if slot.role == "shape" else output  # which only Python reads
                blocks.append((output, slot.start + copy * slot.width, slot.width, filled))
            values.append(design.to_rows(design.values).T.ravel())
            filled += values[-1].size
            if design.offset is not None and design.offset.any():
                if slot.role == "latent":
                    raise ModelError(
                        f"A latent process has mean zero, but {slot.name} has an offset."
                    )
                offsets[slot.outputs[0]] += design.offset
        table = np.array(blocks, dtype=np.int64).reshape(-1, 4)
        linear = Linear(table, np.concatenate(values), offsets, len(self.bound.shapes))
        likelihood = Likelihood(rows, pyramid, self.bound.compiled_law)
        return Posterior(likelihood, linear, self.prior.compiled)

    @functools.cached_property
    def _by_site(self) -> tuple[IntArray, IntArray]:
        """The likelihood's terms with those of a site side by side, and the row of each."""
        rows = np.arange(self.predictors.size)[self._scored[1]]
        terms = np.argsort(self.predictors.sites()[1][rows], kind="stable")
        return terms, rows[terms]

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """The arrays that one chain's loops write to, for as long as the block lasts."""
        work, placed, size = Workspace.of(self.compiled.likelihood), self._placed, self.size
        if placed is None:
            yield work
            return
        exchange, (terms, _) = np.zeros(1 + 2 * size), self._by_site

        def first_stage() -> float:
            weights = exchange[None, 1 : 1 + size]
            if exchange[0]:
                value, exchange[1 + size :] = self.log_likelihood_and_gradient(weights[0])
                return value - self._constant
            eta = self.additive.forward(weights)[:, :, self._scored[1]]
            work.eta[:] = placed.inputs(eta, self.bound.deviates(weights, eta)).eta[:, 0, terms]
            return 0.0

        callback = Callback(first_stage)
        yield work._replace(callback=np.array([callback.address], np.uint64), exchange=exchange)
        if callback.errors:
            raise callback.errors[0]
