"""The trial fits that the choices of one fit share."""

from collections.abc import Sequence
from typing import Any

import attrs

from dqp_framework._arrays import FloatArray
from dqp_framework._data import TrainingData
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.conditional import conditional_target
from dqp_framework._fitting.binding.imputation import imputed
from dqp_framework._fitting.binding.known import Known
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._fitting.choosing import evidence
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._interfaces.link import Link
from dqp_framework._posterior.records.history import own_columns
from dqp_framework._registry import built_in
from dqp_framework.engine import Target


class Trials:
    """Makes each when it is first asked for. A link is named by its place among ``links``."""

    def __init__(
        self, model: Completion, training: TrainingData, links: Sequence[Link], groupings: Any
    ) -> None:
        self.model, self.training, self.links, self.groupings = model, training, links, groupings
        own = own_columns(dependence := self.model.dependence, self.training.predictors)
        self.offered = dependence if dependence.applies(model.parts, own) else None
        """The model's own dependence, if it has one here. It may be optional."""
        self.near = own.names
        self.required = self._with_groups(None if dependence.optional else self.offered)
        """The dependence that the fit has in any case."""
        self._known: Known | None = None
        self._pilots: dict[tuple[int, bool], Pilot] = {}
        self._kriged = False
        self._effects: tuple[Dependence, FloatArray] | None = None

    def _with_groups(self, inner: Dependence | None) -> Dependence | None:
        if not self.groupings:
            return inner
        within = () if inner is None else (inner, self.near)
        return built_in("dependence", "groups", self.groupings, *within)  # type: ignore[no-any-return]

    @property
    def known(self) -> Known:
        """The rows in the order of the dependence that there is, or that there may be."""
        if self._known is None:
            dependence = self.required or self.offered or built_in("dependence", "independent")
            self._known = Known.of(dependence, self.training)
        return self._known

    def _pilot(self, link: int, kriged: bool = False) -> Pilot:
        """Under a link, and with the trend for rows that are ``kriged`` from neighbours, or not."""
        if (link, kriged) not in self._pilots:
            near = self.near if kriged else ()
            self._pilots[link, kriged] = Pilot.of(self.model, self.known, self.links[link], near)
        return self._pilots[link, kriged]

    @property
    def _is_named(self) -> bool:
        """Whether the model's own dependence is not the selector's to drop."""
        return self.offered is not None and not self.offered.optional

    def _trial(self, link: int, learned: Dependence | None) -> Target:
        if learned is None:
            own = self.links[link]
            return evidence.independent_trial(self.model, self.training, own, policy.LINK_ROWS)
        pilot, response = self._ordered(link), self.known.by_cluster().response
        pilot = imputed(pilot, learned, response).quick()
        return conditional_target(self.model, pilot, learned, response, policy.LINK_ROWS, False)[0]

    def _rival(self, link: int) -> Pilot:
        """The pilot, less the effects of any groups."""
        pilot = self._pilot(link)
        if self.required and self._effects is None:
            learned = pilot.learn(self.required, None)
            history = pilot.history(learned, pilot.regression(learned).solve())
            weights = history.given_all(pilot.predictors).neighbours
            self._effects = learned, weights @ history.conditioning.residuals
        return (
            attrs.evolve(pilot, values=pilot.values - self._effects[1]) if self._effects else pilot
        )

    def _ordered(self, link: int) -> Pilot:
        """The pilot of the dependence that was chosen, with the rows in their final order."""
        pilot = self._pilot(link, self._kriged)
        return pilot.by_cluster() if self.known.shuffled else pilot
