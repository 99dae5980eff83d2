"""Signs in a finished fit that its model is wrong, with the argument that would help."""

import contextlib
from collections.abc import Iterator

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import TrainingData
from dqp_framework._data.responses.bounds import find_bounds
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._errors import DQPError
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.links import has_exposure, links_for
from dqp_framework._fitting.choosing import evidence
from dqp_framework._fitting.choosing.clustering import follows_a_track
from dqp_framework._fitting.choosing.residuals import agree, among, near_pairs, neighbours_agree
from dqp_framework._posterior.distributions.curves import Curves, Support
from dqp_framework._posterior.distributions.predictive import tail_probability
from dqp_framework._posterior.records.choices import WILD
from dqp_framework._posterior.records.parameters import parameters_of
from dqp_framework._posterior.records.record import Record
from dqp_framework._registry import built_in
from dqp_framework.engine import Target

_CHECKED_ROWS, _CHECKED_DRAWS, _PAIRS = 200, 200, 3000
_CENTRAL = np.array([0.05, 0.5, 0.95])
# A table is sorted by a column if this share of its steps go the same way.
_SORTED = 0.9


def absurd_quantiles(record: Record, target: Target, draws: FloatArray) -> Iterator[str]:
    """If a central quantile at some training rows lies far outside all the responses."""
    rows, y = target.predictors, target.response.values
    extremes = [*rows.numeric.values(), *([] if rows.offset is None else [rows.offset])]
    ends = [pick(values) for values in extremes for pick in (np.argmin, np.argmax)]
    rows = rows.take(np.union1d(_some(rows.size), np.array(ends, dtype=int)))
    some = draws[None, :: len(draws) // _CHECKED_DRAWS + 1]
    curves = Curves(record.bound, *record.bound.reported(some), None, Support())
    with np.errstate(all="ignore"):
        parts = curves.quantiles(rows, _CENTRAL, lambda q: record.support.clip(q).mean(axis=0))
        quantiles = np.vstack([part for _, part in parts])
    beyond = np.nan_to_num(np.maximum(quantiles - y.max(), y.min() - quantiles), nan=np.inf)
    if beyond.max() > policy.ABSURD_RANGES * np.ptp(y):
        row, level = np.unravel_index(beyond.argmax(), beyond.shape)
        yield (
            f"The {_CENTRAL[level]:g} quantile is {quantiles[row, level]:.3g} at a training row, "
            f"though {target.response.name} lies between {y.min():g} and {y.max():g}. The data do "
            "not determine it there, or a part of the model does not suit them. Check the units "
            "of any prior or offset, and try a simpler scale or a lighter-tailed response map."
        )


def wild_values(record: Record) -> Iterator[str]:
    """The responses that were kept from swaying their groups or their neighbours."""
    for choice in (choice for choice in record.choices if choice.name == WILD):
        yield (
            "Some responses lie far from all the rest and from their own group or neighbours: "
            f"{choice.reason}. They count toward the tails, but do not move the rows near them. If "
            "they are codes for no data, make them missing."
        )


def missed_choices(record: Record, target: Target, weights: FloatArray) -> Iterator[str]:
    """What the model's arguments left out, and the data plainly call for. Weights are by draw."""
    training, mean = record.require_training(), weights.mean(axis=0)
    yield from _missed_link(record, training)
    if record.conditioning is None:
        yield from _missed_bounds(record, target, mean)
    if training.clusters is None and training.response.limits is None:
        yield from _missed_dependence(record, target, mean)
    elif (
        training.clusters
        and training.asked.dates
        and not (record.model.trend.automatic and record.model.scale.automatic)
    ):
        name = training.clusters.name
        yield (
            f"Rows that are near in {name!r} have correlated residuals, so stretches of it were "
            f"taken as clusters. To say so yourself, pass clusters={name!r}; for the model exactly "
            "as it is written, clusters=None; and to predict rows from those beside them, "
            f"dependence=dqp_plugins.Neighbours(columns={[name]})."
        )


def doubtful_fields(record: Record, draws: FloatArray) -> Iterator[str]:
    """The fields of a named map or kernel that press on their priors, or are only their priors."""
    theta = draws[:, record.bound.size :]
    for each in (each for each in parameters_of(record) if each.named):
        deviates = each.deviates
        if deviates is None:
            deviates = (draws if each.slot is None else theta)[:, each.place]
        if abs(mean := np.clip(deviates, -4, 4).mean()) > policy.EDGE_DEVIATE:
            yield (
                f"{each.label} is at the {'upper' if mean > 0 else 'lower'} edge of its prior, so "
                "the data may call for a value beyond it. Widen the prior, or move it."
            )
        # A length scale is left undetermined by any curve that is nearly straight.
        elif deviates.std() > policy.UNDETERMINED_SPREAD and "length_scale" not in each.label:
            yield (
                f"The data do not determine {each.label}: it is nearly as uncertain as under its "
                "prior. Another part may do the same work, as a scale does that of a spread. Give "
                "it a number, or read it as no more than its prior."
            )


def coarse_bases(record: Record, target: Target, draws: FloatArray) -> Iterator[str]:
    """The bases that have too few functions for the structure that the data show."""
    weights, typical = draws[:, : target.size], np.median(draws[:, target.size :], axis=0)
    near = record.require_training().clusters is None
    for slot in (slot for slot in target.bound.slots if slot.role in ("trend", "scale")):
        own = target.prior.innovations(slot, typical, weights.T)
        coarse = slot.term.basis.too_coarse(own.mean(axis=1), own.std(axis=1))
        if coarse or (near and neighbours_agree(target, slot, weights.mean(axis=0))):
            yield (
                f"The data show finer structure than the {slot.width} basis functions of "
                f"{slot.name} can follow. Give the {slot.role} a larger rank, "
                f"such as rank={2 * slot.width}, and if need be a shorter length scale; "
                'or let near rows depend on each other, with dependence="neighbours".'
            )


def _some(size: int, most: int = _CHECKED_ROWS) -> IntArray:
    return np.arange(0, size, -(-size // most))


def _levels(
    record: Record, target: Target, weights: FloatArray, rows: IntArray, y: FloatArray
) -> FloatArray:
    curves = Curves(record.bound, weights[None, None], np.empty((1, 1, 0)), None, Support())
    return tail_probability(curves, target.predictors.take(rows), y, above=False)


def _missed_link(record: Record, training: TrainingData) -> Iterator[str]:
    model, response = record.model, training.response
    if training.asked.link is not None:
        return
    if has_exposure(training.schema) and response.values.min() < 0:
        yield (
            f"{response.name} has negative values, so offset(log(...)) is added to it, and does "
            'not multiply it. If that is meant, pass link="identity".'
        )
    links = links_for(model, training, "auto")[0]
    if len(links) == len(links_for(model, training, None)[0]):
        return
    # A part that was named may be unable to take another link, or a sample of the rows.
    with contextlib.suppress(DQPError):
        terms = Completion(attrs.evolve(model, process=built_in("process", "constant")), training)
        trials = [
            evidence.without_pyramid(
                evidence.independent_trial(terms, training, link, policy.MISSED_LINK_ROWS)
            )
            for link in links
        ]
        gain = evidence.log_odds(trials).max() / trials[0].rows.weights.sum()
        if gain > policy.MISSED_LINK_GAIN:
            yield (
                f"The model fits {response.name} far better on a logarithmic scale: the log "
                f"density rises by {gain:.2f} a row. No link was tried, because the trend, the "
                'scale or the response map was named. Pass link="auto", or link="identity".'
            )


def _missed_bounds(record: Record, target: Target, weights: FloatArray) -> Iterator[str]:
    training = record.require_training()
    response = training.response
    if (
        not training.asked.bounds
        or response.limits is not None
        or (training.recording and training.recording.finds_bounds)
    ):
        return
    if (bounds := find_bounds(response, response, piles=False)) == WHOLE_LINE:
        return
    rows = _some(target.predictors.size)
    low, high = (
        _levels(record, target, weights, rows, np.full(rows.size, end)).mean() for end in bounds
    )
    if (share := low + 1 - high) > policy.MISSED_BOUND_SHARE:
        yield (
            f"{response.name} seems to lie between {bounds[0]:g} and {bounds[1]:g}, but the fit "
            f"puts {share:.0%} of its probability outside. No bound was looked for, because the "
            'trend, the scale or the response map was named. Pass bounds="auto", or bounds=None.'
        )


def _missed_dependence(record: Record, target: Target, weights: FloatArray) -> Iterator[str]:
    training, kept = record.require_training(), record.conditioning
    if kept is not None and (kept.named or kept.gain is None):
        return
    y = training.response.values
    if record.bound.tilt and not record.model.trend.automatic and not record.bound.tilt.hurdle:
        # The tilt would hide what the trend misses.
        record = attrs.evolve(record, bound=record.bound.first_stage)
        weights = weights[: record.bound.size]

    def alike(pairs: IntArray, correlation: float = policy.PLAIN_CORRELATION) -> bool:
        # Copies of a row agree for another reason.
        rows, pairs = among(pairs[np.not_equal(*y[pairs.T])])
        if kept is None:
            return agree(_levels(record, target, weights, rows, y[rows]), pairs, correlation)
        return agree(kept.residuals[kept.positions[rows]].argsort().argsort(), pairs, correlation)

    for names, points in training.places.items() if kept is None else ():
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        if placed.size >= policy.PLAIN_AGREEMENT**2 and alike(
            placed[near_pairs(points[placed], 1)]
        ):
            yield (
                f"Rows that are near in {' and '.join(map(repr, names))} have correlated "
                "residuals. This fit takes its rows to be independent, so its bands are too "
                f"narrow. Fit it with dependence=dqp_plugins.Neighbours(columns={list(names)})."
            )
            return
    own, dependence = training.predictors._in_formula(), record.model.dependence
    off = dependence.optional and not dependence.applies(record.model, own)
    if off and own.numeric and y.size >= policy.PLAIN_AGREEMENT**2:
        pairs = near_pairs(own.select(list(own.numeric)).points(), 1)
        if alike(pairs, policy.MISSED_CORRELATION):
            yield (
                "Rows with like predictors have like residuals, so the trend misses much. "
                "Neighbours were not tried, because the trend or the scale was named. Pass "
                'dependence="auto" to try them, or dependence="independent".'
            )
            return
    first = _some(y.size - 1, _PAIRS)
    if _order_may_be_time(training) and alike(np.column_stack([first, first + 1])):
        yield (
            "Rows that follow each other in the table have correlated residuals. If they share "
            "noise that a new row will not, as the hours of a series do, this fit is too sure of "
            "itself. Name their dates or batches with clusters=, or pass clusters=None."
        )


def _order_may_be_time(training: TrainingData) -> bool:
    """Unless clusters were ruled out, or the rows are sorted by something that the model reads."""
    size, own = training.predictors.size, training.predictors
    if training.asked.dates != () or follows_a_track(training, np.arange(size)):
        return False
    for values in (training.response.values, *own.numeric.values()):
        steps = np.sign(np.diff(values))
        if steps.any() and abs(steps.sum()) >= (2 * _SORTED - 1) * np.count_nonzero(steps):
            return False
    return True
