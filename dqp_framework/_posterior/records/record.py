"""Everything that a fit knows besides its draws."""

import copy
import functools

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.tabulated import tabulated_terms
from dqp_framework._data import Schema, TrainingData
from dqp_framework._data.terms.monotone import Axis
from dqp_framework._errors import DataError
from dqp_framework._parts import Parts
from dqp_framework._posterior.distributions.curves import Support
from dqp_framework._posterior.records.calibration import Calibration
from dqp_framework._posterior.records.chains import Chain
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.diagnostics import Monitor, watched_sites
from dqp_framework._posterior.records.history import Conditioning, History
from dqp_framework._posterior.records.tiles import Tiles
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._sampler import Sampler


@attrs.frozen(eq=False, slots=False)
class Record:
    """The model, what was learned of the data, and where the chains stopped."""

    model: Parts
    sampler: Sampler
    """The one that ran, which for an automatic choice is not the model's."""
    bound: BoundModel
    schema: Schema
    training: TrainingData | None
    """``None`` if the fit was saved without its data."""
    support: Support
    levels: FloatArray
    seed: int
    rows: int
    notes: tuple[str, ...]
    chains: tuple[Chain, ...] = ()
    warmup: int = 0
    partial: bool = False
    conditioning: Conditioning | None = None
    """``None`` if the rows are independent."""
    calibrations: tuple[Calibration, ...] = ()
    """If it was calibrated: for the population's intervals, and for the conditional ones."""
    monotone: tuple[Axis, ...] = ()
    choices: tuple[Choice, ...] = ()
    start: tuple[FloatArray, FloatArray] | None = None
    """Where the search for the mode began, so that an extended run finds the very same one."""
    doubts: str = ""
    """Why an approximation is poor, if it is. The tree keeps this, as an attribute."""
    cut_short: str = ""
    """The stages that a time limit cut short, which the tree keeps too."""
    all_rows: int = 0
    """If its training rows are only a sample of a table in partitions, how many that has."""
    tiles: Tiles | None = None
    """All those rows, if new rows are conditioned on them."""

    @classmethod
    def before_sampling(
        cls,
        model: Parts,
        sampler: Sampler,
        bound: BoundModel,
        training: TrainingData,
        levels: FloatArray,
        seed: int,
    ) -> "Record":
        """The record of a run that is about to start."""
        response, notes = training.response, training.response.notes
        notes += tuple(axis.describe() for axis in training.monotone)
        if training.dropped:
            notes += (f"{training.dropped} rows with missing or infinite values were left out.",)
        if training.asked.rows:
            kept = f"The fit keeps a sample of {training.predictors.size:,} rows"
            notes = (f"{kept}, on which it made its choices and found any shares below.", *notes)
        rounded = response.values[np.isfinite(response.upper - response.lower)]
        origin = np.quantile(rounded, 0.5, method="lower") if rounded.size else response.values[0]
        support = Support(response.floor, response.ceiling, response.resolution, float(origin))
        rows = training.predictors.size
        return cls(
            model,
            sampler,
            bound,
            training.schema,
            training,
            support,
            levels,
            seed,
            rows,
            notes,
            monotone=training.monotone,
            all_rows=training.asked.rows,
        )

    @property
    def dependence(self) -> str:
        """The name of the dependence in use."""
        return self.conditioning.dependence.name if self.conditioning else "independent"

    @functools.cached_property
    def history(self) -> History | None:
        """The rows that a dependent fit conditions on."""
        if self.conditioning is None:
            return None
        return History(self.conditioning, self.require_training().predictors)

    @functools.cached_property
    def tabulated_history(self) -> History | None:
        """The same, with a preliminary trend that is quicker to evaluate."""
        if self.history is None:
            return None
        kept, history = self.history.conditioning, copy.copy(self.history)
        history.conditioning = attrs.evolve(kept, trend_terms=tabulated_terms(kept.trend_terms))
        return history

    def monitor(self) -> Monitor:
        """Watches the quantiles at some training sites; those of the population, if rows depend."""
        sites = watched_sites(self.require_training().predictors._in_formula())
        sites = self.history.given_none(sites) if self.history else sites
        return Monitor(self.bound.as_sampled(), sites, self.levels)

    def refuse_sample(self, what: str, remedy: str) -> None:
        """Raise an error if the fit keeps only some of the rows that it was fitted to."""
        if self.all_rows:
            raise DataError(
                f"{what} needs the {self.all_rows:,} training rows, and a fit by partitions keeps "
                f"only a sample of them. {remedy}"
            )

    def require_training(self) -> TrainingData:
        """The training data, which some questions need."""
        if self.training is None:
            raise DataError(
                "This fit was saved without its data. Pass the rows that you want, "
                "or load a fit that was saved with data=True."
            )
        return self.training
