"""The one place where a fit makes its automatic choices.

The parts propose: a map its links, a basis a finer form, a dependence itself. The selector takes
the choices in turn, scores what was proposed, and writes down what it took.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import IntArray
from dqp_framework._data import TrainingData
from dqp_framework._data.responses.clusters import Clusters
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._deadline import clock, out_of_time, seconds_left, within
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.conditional import conditional_target, relearned
from dqp_framework._fitting.binding.groupings import take_groups
from dqp_framework._fitting.binding.independent import context_for, independent_target
from dqp_framework._fitting.binding.kernels import learn_kernels
from dqp_framework._fitting.binding.links import links_for
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._fitting.choosing import clustering, evidence
from dqp_framework._fitting.choosing.growth import refined
from dqp_framework._fitting.choosing.hints import worth_trying
from dqp_framework._fitting.choosing.holdout import Folds, Verdict, compare, gain_of
from dqp_framework._fitting.choosing.screening import screen
from dqp_framework._fitting.choosing.shape import (
    as_named,
    choose_shape,
    may_leave_out_pyramid,
    with_pyramid,
)
from dqp_framework._fitting.choosing.stages import other_stages
from dqp_framework._fitting.choosing.tilts import Tilted
from dqp_framework._fitting.choosing.trials import Trials
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import learned as learned_fields
from dqp_framework._interfaces.response import outer_support
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.choices import WILD, Choice
from dqp_framework._posterior.records.history import Conditioning, own_columns
from dqp_framework._registry import built_in
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel

_DEPENDENCE = "the choice of a dependence"


class Selection(NamedTuple):
    """The posterior that was chosen."""

    target: Target
    conditioning: Conditioning | None
    """What it conditions on, if its rows are dependent."""
    clusters: Clusters | None
    choices: tuple[Choice, ...]
    tilted: Tilted | None


def select(model: Parts, training: TrainingData) -> Selection:
    """Bind a model to data, making every choice that it leaves open."""
    return _Selector(model, training).select()


def prior_target(model: Parts, training: TrainingData) -> Target:
    """Bind it to independent rows, with the choices that give the prior its units."""
    selector = _Selector(
        attrs.evolve(model, dependence=built_in("dependence", "independent")), training
    )
    target = selector.grown(selector.choose_link(range(len(selector.links)), None))
    target = selector.with_pyramid(target)
    return target.with_model(fill=model.fill)


class _Selector(Trials):
    """The choices of one fit."""

    def __init__(self, parts: Parts, training: TrainingData) -> None:
        self.choices: dict[str, Choice] = {}
        self.groupings, self.training = take_groups(parts, training)
        self.links, self.why_one_link = links_for(parts, training, training.asked.link)
        self._note_the_data(training)
        model = Completion(parts, self.training, self._screened_out(parts))
        super().__init__(model, self.training, self.links, self.groupings)
        self._independent: dict[int, Target] = {}
        self._starts: dict[int, Target] = {}
        self._pyramid: BoundModel | None = None
        """A model with the pyramid, if that is left out until the shape is chosen."""
        self._contender = 0
        """The best link but the first, if it won or came close."""

    def select(self) -> Selection:
        self._learn_kernels(0)
        self._choose_clusters()
        link = self.choose_link(range(len(self.links)), None)
        if self.model.bases and (link or self.training.discount > 1):
            self._learn_kernels(link)
        verdict = self._choose_dependence(link)
        if verdict is None and self.required is None:
            self._choose_scale(link, None)
            target, conditioning = self.grown(link), None
        else:
            target, conditioning = self._conditioned(link, verdict)
        clusters, before = self.training.clusters, target.bound.link
        codes = clusters and clusters.codes
        if codes is not None and conditioning is not None:
            codes = codes[conditioning.origins[conditioning.fitted]]
        if self._pyramid is None:
            target, tilted, choices = as_named(self.model, target, codes)
        else:
            others = partial(other_stages, self.model, self.training)
            target, tilted, choices = choose_shape(
                self.model, target, self._pyramid, None if conditioning else others, codes
            )
        if target.bound.latent_terms and target.bound.fill is not self.model.parts.fill:
            target = target.with_model(fill=self.model.parts.fill)
        if tilted and target.bound.link != before:
            self._note("link", target.bound.link._name, "that of the tilt's first stage")
        choices = (*self.choices.values(), *choices)
        return Selection(target, conditioning, clusters, choices, tilted)

    def _without_pyramid(self, target: Target) -> Target:
        """If the pyramid may prove rough, the choices before the shape's are made without it."""
        if not (target.bound.latent_terms and may_leave_out_pyramid(self.model.parts)):
            return target
        self._pyramid = target.bound
        return evidence.without_pyramid(target)

    def with_pyramid(self, target: Target) -> Target:
        """With any pyramid that was left out."""
        return target if self._pyramid is None else with_pyramid(target, self._pyramid)

    def _note(self, name: str, taken: str, reason: str, scores: Any = ()) -> None:
        numbers = {key: float(score) for key, score in dict(scores).items()}
        self.choices[name] = Choice(name, taken, reason, numbers)

    # The data, and the predictors

    def _note_the_data(self, given: TrainingData) -> None:
        bounds, found = given.response.bounds, given.recording and given.recording.finds_bounds
        reason = "given" if not given.asked.bounds else 'a part was named; bounds="auto" would look'
        if found:
            reason = f"the responses press against {'none' if bounds == WHOLE_LINE else 'them'}"
        self._note(
            "bounds", "none" if bounds == WHOLE_LINE else "{:g} to {:g}".format(*bounds), reason
        )
        used = {name for term in self.training.predictors.terms for name in term}
        if pooled := [n for n in given.predictors._in_formula().codes if n not in used]:
            self._note("groups", ", ".join(pooled), "areas, or too many categories for weights")

    def _screened_out(self, parts: Parts) -> tuple[str, ...]:
        """The variables that are to have no terms of their own, but for a slope."""
        predictors = self.training.predictors._in_formula()
        automatic = any(part.automatic for part in (parts.trend, parts.scale, parts.process))
        if len(predictors.names) <= policy.UNSCREENED_PREDICTORS or not automatic:
            self._note(
                "predictors", "all", "too few to screen" if automatic else "parts were named"
            )
            return ()
        response = self.training.response
        kept = screen(context_for(parts.response, predictors, response, self.links[0]))
        # What the formula says more of stays, and so do all the variables of one predictor.
        asked = {name for term in predictors.terms if term[1:] for name in term}
        asked |= {name for own in self.training.varying for name in own}
        stems = {name.partition("[")[0] for name in (*kept, *asked)}
        stems |= {name for pair in self.training.places if pair[1:] for name in pair}
        out = tuple(name for name in predictors.names if name.partition("[")[0] not in stems)
        taken = f"{len(predictors.names) - len(out)} of {len(predictors.names)}"
        self._note("predictors", taken, "test statistics over the least that passes", kept)
        return out

    # The kernels

    def _learn_kernels(self, link: int) -> None:
        if sizes := learn_kernels(self.model, self.training, self.links[link]):
            self._note("kernels", "learned", "functions that stand out from the noise", sizes)
            self._pilots, self._starts = {}, {}

    # The clusters

    def _choose_clusters(self) -> None:
        clusters, dates = self.training.clusters, self.training.asked.dates
        if clusters is None and not dates:
            unused = "the table has no date that the model leaves out"
            self._note("clusters", "none", "turned off" if dates is None else unused)
            return
        pilot = self._pilot(0, self._is_named)
        learned = self.required and pilot.learn(self.required, None)
        regression, reason = pilot.regression(learned, policy.CLUSTERED_ROWS), "given"
        scores: dict[str, float] = {}
        rows = self.known.origins[regression.rows]
        if clusters is None:
            reason = "the variance of stretches' mean residuals, over that by chance"
            clusters, scores = clustering.dated(self.training, rows, regression.solve().residuals)
        if clusters is None:
            self._note("clusters", "none", reason, scores)
            return
        codes, sampled = clusters.codes[rows], rows.size / self.known.origins.size
        discount, errors = clustering.design_effect(regression, codes, sampled)
        predictors = self.training.predictors._in_formula()
        if outer := clustering.of_whole_clusters(predictors, clusters.codes):
            # A curve in such a variable would follow each cluster's luck, unless the folds back it.
            model = Completion(self.model.parts, self.training, (*self.model.screened, *outer))
            model.bases = self.model.bases
            plain = Pilot.of(model, self.known, self.links[0], self.near * self._is_named)
            regression = plain.regression(learned, policy.CLUSTERED_ROWS)
            other, without = clustering.design_effect(regression, codes, sampled)
            gain, error = gain_of(np.abs([without, errors]) * regression.weights, codes >= 0, codes)
            curved = gain > policy.CURVED_ERRORS * error
            self.model, discount = (self.model, discount) if curved else (model, other)
            taken = f"{'curves' if curved else 'slopes'} in {', '.join(outer)}"
            self._note("terms", taken, "held-out error", {"slopes": 1.0, "curves": 1 - gain})
        discount = min(discount, clusters.codes.size / clusters.number)
        self._note("clusters", clusters.name, f"{discount:.3g} rows count as one; {reason}", scores)
        self.training = attrs.evolve(self.training, clusters=clusters._replace(discount=discount))
        self._known, self._pilots = attrs.evolve(self.known, training=self.training), {}

    # The link

    def choose_link(self, among: Sequence[int], learned: Dependence | None) -> int:
        """By the evidence of independent rows, or of rows that are conditioned as was learned."""
        names = _names(self.links)
        if len(among) == 1 or out_of_time("the choice of a link"):
            reason = self.why_one_link if len(self.links) == 1 else "there was no time for another"
            self.choices.setdefault("link", Choice("link", names[among[-1]], reason))
            return among[-1] if learned else among[0]
        trials = [evidence.without_pyramid(self._trial(link, learned)) for link in among]
        scores = evidence.log_odds(trials)
        best = int(np.argmax(scores))
        reason = "log odds" + " under the dependence" * bool(learned)
        self._note(
            "link", names[among[best]], reason, zip((names[i] for i in among), scores, strict=True)
        )
        if (
            scores[1:].max()
            > -policy.FIRST_LINK_ODDS - policy.CLOSE_LINK * trials[0].rows.weights.sum()
        ):
            self._contender = among[1 + int(scores[1:].argmax())]
        if learned is None and trials[best].predictors.size == self.training.predictors.size:
            self._starts[among[best]] = trials[best]
        return among[best]

    # The scale

    def _choose_scale(self, link: int, learned: Dependence | None) -> None:
        """On a logarithm, a scale is a power, which would take the place of the map's fields."""
        parts = self.model.parts
        bounded = outer_support(parts.response) != WHOLE_LINE
        if not (self._has_named_fields and bounded and parts.scale.automatic):
            return
        trials = []
        for self.model.unit_scale in (True, False):
            trials.append(evidence.without_pyramid(self._trial(link, learned)))
        scores = evidence.log_odds(trials)
        self.model.unit_scale = bool(scores[1] <= 0)
        names = ("held at 1", "learned")
        self._note("scale", names[scores.argmax()], "log odds", zip(names, scores, strict=True))
        self._independent, self._starts = {}, {}

    @property
    def _has_named_fields(self) -> bool:
        """Whether the response map learns fields that its user will want to read."""
        response = self.model.parts.response
        return not response.automatic and any(learned_fields(response))

    # The bases

    def grown(self, link: int) -> Target:
        """The posterior of independent rows, with as many functions as the data call for."""
        if link in self._independent:
            return self._independent[link]
        predictors, response = self.training.predictors._in_formula(), self.training.discounted
        context = context_for(self.model.parts.response, predictors, response, self.links[link])
        target = independent_target(self.model, context, response, self.links[link])
        target = self._without_pyramid(target)
        if (start := self._starts.get(link)) is not None:
            target = start if start.size == target.size else evidence.started_from(target, start)
        first = target
        for _ in range(policy.DOUBLINGS):
            target = refined(target, context, self.training.clusters is not None)
        pairs = zip(first.bound.slots, target.bound.slots, strict=True)
        if sizes := {new.name: new.width for old, new in pairs if new.width > old.width}:
            self._note("bases", "finer", "a first fit found finer structure; functions", sizes)
        else:
            self._note("bases", "as proposed", "none that may grow is too coarse")
        self._independent[link] = target
        return target

    # The dependence

    def _choose_dependence(self, link: int) -> Verdict | None:
        """What the folds say of an optional dependence, if it helps."""
        offered, without = self.offered, self.required.name if self.required else "independent"
        if reason := self._reason_not_to_try(link):
            self._note("dependence", without, reason)
            return None
        assert offered is not None
        own, rival = own_columns(offered, self.known.predictors), self._rival(link)
        if not self.required and (own.size <= policy.ROWS_GROWN_FIRST or len(own.names) == 1):
            rival = rival.with_trend(self.grown(link).bound.trend_terms)
        pilot, clusters = attrs.evolve(self._pilot(link, True), values=rival.values), rival.clusters
        folds = Folds.of_places(own) if clusters is None else Folds.of_clusters(clusters)
        with within(policy.JUDGING_SHARE * seconds_left()):
            verdict = compare(offered, pilot, rival, folds)
        name = verdict.dependence.name
        errors = {without: 1.0, name: 1 - verdict.gain}
        self._note("dependence", name if verdict.helps else without, "held-out error", errors)
        return verdict if verdict.helps else None

    def _reason_not_to_try(self, link: int) -> str:
        if not self.model.dependence.optional:
            return "given"
        if self.offered is None:
            return "too few rows or numeric predictors, or a named trend or scale"
        if self.required and self.training.asked.rows:
            return "a table in partitions cannot have both groups and neighbours"
        rows = self.training.predictors
        groups = own_columns(self.required, rows).categories.values() if self.required else ()
        if sum(map(len, groups)) > policy.GROUPS_WITH_NEIGHBOURS:
            return "too many groups to try neighbours"
        if not out_of_time(_DEPENDENCE):
            rival, began = self._rival(link), clock()
            if not worth_trying(rival, own_columns(self.offered, rival.predictors)):
                return "near rows' residuals are not alike"
            if not out_of_time(_DEPENDENCE, policy.HINTS_A_DEPENDENCE * (clock() - began)):
                return ""
        return "there was no time to try another"

    def _with_sampled_effects(self, learned: Any) -> Dependence:
        """Groups, with their effects left to the sampler if the map's fields need that."""
        # Rows are independent given sampled effects, so every partition can then inform the curves.
        in_passes = self.training.asked.rows and getattr(learned, "spreads", None) is None
        if not self.groupings or self._kriged or not (self._has_named_fields or in_passes):
            return learned  # type: ignore[no-any-return]
        rows = self.training.predictors
        count = sum(rows.select(g.by).sites()[0].size * len(g.effects) for g in learned.groupings)
        sampled = count <= policy.SAMPLED_EFFECTS and all(g.edges is None for g in self.groupings)
        reason = "so that every row counts" if in_passes else "kriging would blur the map's fields"
        reason = reason if sampled else "areas, or too many to sample"
        self._note("effects", "sampled" if sampled else "kriged", reason)
        return attrs.evolve(learned, sampled=True) if sampled else learned  # type: ignore[no-any-return]

    def _note_wild(self, rows: IntArray) -> None:
        if rows.size:
            labels, values = self.training.frame.index, self.training.response.values
            named = ", ".join(f"row {labels[i]} ({values[i]:g})" for i in np.sort(rows)[:5])
            self._note(WILD, f"{rows.size:,} set aside", named + " and others" * (rows.size > 5))

    def _conditioned(self, link: int, verdict: Verdict | None) -> tuple[Target, Conditioning]:
        self._kriged = self._is_named or verdict is not None
        dependence = self._with_groups(verdict.dependence) if verdict else self.required
        assert dependence is not None
        known = self.known.by_cluster()
        with within(policy.LEARNING_SHARE * seconds_left()):
            if verdict and not self.groupings:
                learned = verdict.dependence
            elif self._effects and not verdict and self.training.clusters is None:
                learned = self._effects[0]
            else:
                learned = self._ordered(link).learn(dependence, None)
            pilot, learned = relearned(self._ordered(link), learned, known.response)
            # A field can pass for skew or hide it, so a close choice is made again under it.
            if self._contender and not (link == 0 and out_of_time("the choice of a link")):
                before, link = link, self.choose_link([0, self._contender], learned)
                if link != before:  # what was learned is in the other link's units
                    fresh = self._with_groups(self.offered if self._kriged else None)
                    learned = self._ordered(link).learn(fresh or dependence, None)
                    pilot, learned = relearned(self._ordered(link), learned, known.response)
            self._note_wild(known.origins[pilot.wild])
            learned = self._with_sampled_effects(learned)
            self._choose_scale(link, learned)
            target, kept = conditional_target(
                self.model, pilot, learned, known.response, policy.LIKELIHOOD_ROWS, True
            )
        self._note("bases", "as proposed", "the dependence follows what is finer")
        named, gain = self._is_named or bool(self.training.groupings), verdict and verdict.gain
        kept = attrs.evolve(kept, positions=known.positions, origins=known.origins, gain=gain)
        kept = attrs.evolve(kept, named=named, of_predictors=not (named or gain))
        return self._without_pyramid(target), kept


def _names(links: Sequence[Link]) -> list[str]:
    """Distinct ones: a second link of a kind is numbered."""
    names = [link._name for link in links]
    counts = (names[: i + 1].count(name) for i, name in enumerate(names))
    return [name + f" {k}" * (k > 1) for name, k in zip(names, counts, strict=True)]
