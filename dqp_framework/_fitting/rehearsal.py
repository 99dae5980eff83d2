"""Meeting a model's limits before the work that they guard.

Only a component knows how many weights it makes of some data. So each is asked for its terms in a
context that makes them cheap, and the engine's own checks are run on their sizes.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np

from dqp_framework._data import Predictors, Response, TrainingData, check_levels
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._data.terms.design import fewest_columns
from dqp_framework._errors import ModelError
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.groupings import take_groups
from dqp_framework._fitting.binding.independent import bound_model, latent_levels
from dqp_framework._fitting.run import _check_size
from dqp_framework._interfaces.context import Context, Rehearsal
from dqp_framework._interfaces.link import link_for
from dqp_framework._interfaces.prior import Prior
from dqp_framework._interfaces.term import Basis, Term
from dqp_framework._limits import MAX_BYTES, MAX_JOINT_WEIGHTS
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.history import own_columns
from dqp_framework.engine import Target

# A group's design is made at every row only if it has no more entries than this, or few columns.
_FEW_ENTRIES, _FEW_COLUMNS = 1_000_000, 50
# Sixteen times as many terms or categories are enough to pass the limit on weights.
_FIRST_VARIABLES = 400


class Run(NamedTuple):
    """How much of the posterior is asked for."""

    chains: int = 1
    draws: int | None = None
    levels: Any = None


@attrs.frozen(eq=False)
class _Outline(Basis):
    """A basis's size and hyperparameters. Whatever asks for more has begun the work."""

    width: int
    learned: Mapping[str, Prior]

    @property
    def size(self) -> int:
        return self.width

    def hyperparameters(self) -> Mapping[str, Prior]:
        return self.learned

    def design(self, predictors: Predictors) -> NoReturn:
        raise NotImplementedError

    def covariance(self, deviates: Sequence[float]) -> NoReturn:
        raise NotImplementedError


def check_limits(model: Parts, training: TrainingData, run: Run) -> None:
    """Raise now the error that binding or sampling would raise for a model that is too large."""
    levels = model.layout.reported_levels() if run.levels is None else check_levels(run.levels)
    groupings, training = take_groups(model, training)
    rows = training.predictors
    for grouping in groupings:
        width = fewest_columns(grouping.terms, rows.categories)
        is_cheap = width <= _FEW_COLUMNS or width * rows.size <= _FEW_ENTRIES
        grouping.bind(rows if is_cheap else rows.take(slice(2)))
    predictors, response = rows._in_formula(), training.response
    # With a dependence, the likelihood may have only some of the rows.
    own = own_columns(model.dependence, rows)
    has_all_rows = not (groupings or model.dependence.applies(model, own))
    for part in _growing(predictors):
        with _only_refusals():
            for target in _outlines(model, part, response, whole=part is predictors):
                _check_sampler(model, target, has_all_rows)
                _check_size(target, run.chains, run.draws or 1, levels)


def _growing(predictors: Predictors) -> Iterator[Predictors]:
    """Ever more of a huge formula, and then all. A part has no more weights than the whole."""
    names, categories, size = predictors.names, predictors.categories, _FIRST_VARIABLES
    widest = max(map(len, categories.values()), default=0)
    while len(names) > size or max(widest, len(predictors.terms)) > 16 * size:
        most = 16 * size
        part = attrs.evolve(predictors, terms=predictors.terms[:most])._only(names[:size])
        yield attrs.evolve(
            part,
            codes={name: codes % most for name, codes in part.codes.items()},
            categories={name: labels[:most] for name, labels in part.categories.items()},
        )
        size *= 2
    yield predictors


def _check_sampler(model: Parts, target: Target, has_all_rows: bool) -> None:
    """A sampler is consulted only about a model that some sampler would refuse."""
    slots = target.bound.slots
    design = 2 * target.predictors.size * sum(slot.width for slot in slots) * has_all_rows
    prior = 3 * sum(slot.grid.size**slot.axes * slot.width**2 for slot in slots if slot.axes)
    if target.size <= MAX_JOINT_WEIGHTS and 8 * max(design, prior) <= MAX_BYTES:
        return
    sampler = model.sampler.choose(target)
    if target.size > MAX_JOINT_WEIGHTS:
        try:
            with _only_refusals():
                sampler.prepare(target)
        except ModelError as error:
            raise ModelError(
                f"{error} The count was stopped early, so there may be more."
            ) from None
    if sampler.exact and 8 * max(design, prior) > MAX_BYTES:
        _ = target.compiled if design > prior else target.prior.compiled


def _outlines(
    model: Parts, predictors: Predictors, response: Response, whole: bool
) -> Iterator[Target]:
    """The model with its trend, then with its scale too, and then with its process as well."""
    # A screen may leave any of many variables with no more than a slope.
    many = len(predictors.numeric) > policy.UNSCREENED_PREDICTORS
    screened = tuple(predictors.numeric) * many
    context = Rehearsal(predictors, response.values, response.weights, screened=screened)
    bound = attrs.evolve(bound_model(model, link_for(WHOLE_LINE), ()), fill=model.fill)
    steps: dict[str, Callable[[Context], Sequence[Term]]] = {
        "trend_terms": model.trend.terms,
        "scale_terms": model.scale.terms,
        "latent_terms": lambda own: model.process.terms(own, latent_levels(bound)),
    }
    for role, terms_of in steps.items():
        try:
            terms = terms_of(context)
        except ModelError:
            if whole:
                raise
            return  # it may name a variable that this part of the formula lacks
        outlined = [
            attrs.evolve(term, basis=_Outline(term.basis.size, _on_grid(term.basis)))
            for term in terms
        ]
        bound = attrs.evolve(bound, **{role: tuple(outlined)})  # type: ignore[arg-type]
        yield Target(bound, predictors, response)


def _on_grid(basis: Basis) -> Mapping[str, Prior]:
    return {} if getattr(basis, "asked_rank", None) else basis.hyperparameters()


@contextlib.contextmanager
def _only_refusals() -> Iterator[None]:
    """Anything else that goes wrong is the rehearsal's fault, or will go wrong again in the fit."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ModelError:
        raise
    except Exception:
        return
