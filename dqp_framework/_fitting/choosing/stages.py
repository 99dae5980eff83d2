"""The other first stages that a tilt may sit on, where the rows are independent."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from dqp_framework._data import TrainingData
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.independent import context_for, independent_target
from dqp_framework._fitting.binding.links import is_link_free, links_for
from dqp_framework._fitting.binding.tilting import off_piles, piles_of
from dqp_framework._fitting.choosing import evidence
from dqp_framework._fitting.choosing.growth import refined
from dqp_framework._fitting.choosing.shape import Stage
from dqp_framework._fitting.choosing.tilts import Tilted
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import HeldPrior, each_prior
from dqp_framework._registry import built_in
from dqp_framework.engine import Target

_STAGE = "the choice of a first stage"


def other_stages(model: Completion, training: TrainingData, found: Tilted) -> Iterator[Stage]:
    """Those that are worth their time, given the tilt on the model's own."""
    parts, response = model.parts, training.discounted
    # A map that was named has fields that describe all the rows, and a trend coefficients.
    if parts.response.automatic and not out_of_time(_STAGE):
        yield from _hurdle(model, training, found)
    plain = parts.trend.automatic and parts.scale.automatic and parts.response.automatic
    least = policy.CONSTANT_STAGE_ODDS + policy.CONSTANT_STAGE_GAIN * response.weights.sum()
    if plain and found.varying_gain > least and not training.varying and not out_of_time(_STAGE):
        yield from _constants(model, training)


def _constants(model: Completion, training: TrainingData) -> Iterator[Stage]:
    """One law for all rows, of a middling shape. A sharp one would squeeze a mode into its tail."""
    changes = {name: built_in(name, "constant") for name in ("trend", "scale")}
    parts = attrs.evolve(
        model.parts, **changes, response=each_prior(model.parts.response, HeldPrior)
    )
    links = links_for(model.parts, training, training.asked.link)[0]
    best = _best(flat := Completion(parts, training), training, links)
    yield "a constant", best, None
    # Modes of unequal shares pass for skew, so the link that a plain fit likes may be wrong.
    if best.bound.link != links[0]:
        yield "a constant, with the first link", _best(flat, training, links[:1]), None


def _best(model: Completion, training: TrainingData, links: Sequence[Link]) -> Target:
    """The posterior without a pyramid, under the link that has the most evidence."""
    trials = [
        evidence.without_pyramid(
            evidence.independent_trial(model, training, link, policy.LINK_ROWS)
        )
        for link in links
    ]
    best = int(evidence.log_odds(trials).argmax()) if links[1:] else 0
    predictors, response, target = (
        training.predictors._in_formula(),
        training.discounted,
        trials[best],
    )
    context = context_for(model.parts.response, predictors, response, links[best])
    if target.predictors.size < predictors.size:
        target = evidence.without_pyramid(independent_target(model, context, response, links[best]))
    for _ in range(policy.DOUBLINGS):
        target = refined(target, context, training.clusters is not None)
    return target


def _hurdle(model: Completion, training: TrainingData, found: Tilted) -> Iterator[Stage]:
    """The model fitted to the rows that are on no pile, under the link that suits those."""
    parts, whole = model.parts, training.discounted
    piles = piles_of(training.response)
    rows = np.flatnonzero(off_piles(whole, piles))
    few = rows.size < policy.HURDLE_ROWS or np.unique(whole.values[rows]).size < policy.PILE_ROWS
    least = policy.PILE_SHARE if found.is_rough(parts) else policy.LARGE_PILE
    if few or rows.size > (1 - least) * whole.values.size:
        return
    bounds = max(whole.floor, whole.bounds[0]), min(whole.ceiling, whole.bounds[1])
    rest = attrs.evolve(training.response.take(rows), bounds=WHOLE_LINE)
    some = attrs.evolve(training, predictors=training.predictors.take(rows), response=rest)
    links = links_for(parts, some, training.asked.link)[0]
    if is_link_free(parts) and training.asked.link is None and training.predictors.offset is None:
        # A logarithm from the bound may suit the rest, if it leaves the pile a finite place.
        links += parts.response.links(attrs.evolve(rest, bounds=bounds))[len(links) :]
    with np.errstate(all="ignore"):
        links = [link for link in links if np.isfinite(link.forward(piles[:, 1])).all()]
    first = _best(model, some, links or [found.target.bound.link])
    yield (
        "the rows on no pile",
        first,
        Target(first.bound, training.predictors._in_formula(), whole),
    )
