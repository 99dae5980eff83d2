"""The result of fitting a model."""

import os
from concurrent.futures import Executor
from typing import Any

import attrs
import pandas as pd

from dqp_framework._counts import whole_number
from dqp_framework._data import Response
from dqp_framework._data.responses.weights import as_counts, is_relative, warn_unless_counts
from dqp_framework._display import Summary, fit_html, fit_text
from dqp_framework._errors import DataWarning, DQPWarning, ModelError
from dqp_framework._fitting.finishing.pending import PendingWarning
from dqp_framework._fitting.run import Options, extend, independent_twin
from dqp_framework._plots.accessor import Plots
from dqp_framework._posterior.queries.outcomes import Outcomes
from dqp_framework._posterior.queries.posterior import Posterior
from dqp_framework._posterior.records.chains import Progress
from dqp_framework._posterior.records.summary import summary_table
from dqp_framework._posterior.records.tree import stats_in
from dqp_framework._storage.fits import save


class Fit(Posterior):
    """Posterior draws of a model, made by :func:`fit`, :meth:`Model.fit` or :func:`load`.

    A table may be a pandas or polars frame, a mapping of arrays or an xarray Dataset. A row with a
    missing predictor gets NaN, with a warning.

    Example:
        The examples of the methods go on from this one.

        >>> import dqp_framework as dqp
        >>> engel = dqp.datasets.engel()
        >>> fit = dqp.fit("foodexp ~ income", engel, sampler="laplace", seed=1, progress=False)
        >>> new = {"income": [500, 1000]}
    """

    def __repr__(self) -> str:
        return fit_text(self)

    def _repr_html_(self) -> str:
        return fit_html(self)

    @property
    def model(self) -> Any:
        """The :class:`Model` that was fitted."""
        return self._record.model

    @property
    def plot(self) -> Plots:
        """The figures: ``fit.plot()`` draws the curves, and ``fit.plot.slopes()`` their slopes."""
        return Plots(self)

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters and the quantile curves.

        Returns:
            Means, standard deviations and 95% intervals; and for an exact sampler, R-hat and
            effective sample sizes. A ``quantile`` row describes a curve's average over the sites
            in :attr:`tree`, with the worst R-hat and effective sample size at any of them.
            When it is printed, the :attr:`choices` follow it.

        Example:
            >>> fit.summary().columns.tolist()
            ['mean', 'sd', '2.5%', '97.5%']
        """
        table = summary_table(self.tree["posterior"].to_dataset(), *self._assessment)
        shown = Summary(table.drop(columns=["r_hat", "ess_bulk"]) if self.approximate else table)
        shown._choices = self._record.choices
        return shown

    def calibrate(
        self,
        data: Any,
        *,
        weights: Any = None,
        weight_kind: str = "frequency",
        censored: Any = None,
        progress: bool = True,
        truncated: Any = None,
    ) -> "Fit":
        """Make :meth:`interval` cover at its stated rate, even if the model is wrong.

        This is split conformal prediction. The rate holds on average over new rows that are drawn
        as these were, and not at each value of the predictors.

        Args:
            data: Predictors and responses of rows that the model was not fitted to. A coverage of
                0.9 needs at least 19, and a few hundred give steady intervals.
            weights, weight_kind, censored, truncated: As for :meth:`Model.fit`. With relative
                weights, or rows that are censored or truncated, the coverage is approximate.
            progress: As for :meth:`predict`.

        Returns:
            A new fit. Only its intervals, and their coverage in :meth:`score`, differ.

        Example:
            >>> half = dqp.fit("foodexp ~ income", engel[::2], sampler="laplace", progress=False)
            >>> calibrated = half.calibrate(engel[1::2])
            >>> round(float(calibrated.score(engel[1::2])["coverage"]), 1)
            0.9
        """
        if data is None:
            raise ModelError("calibrate needs a table of rows that the model was not fitted to.")
        relative = is_relative(weight_kind)
        rows = Outcomes.read(self, data, weights, censored, truncated)
        if relative:
            rows = attrs.evolve(rows, weights=as_counts(rows.weights))
        else:
            warn_unless_counts(Response("", rows.values, rows.lower, rows.upper, rows.weights))
        if seen := int((rows.own >= 0).sum()):
            message = (
                f"{seen} of the {rows.own.size} calibration rows are training rows, which make "
                "the intervals too narrow. Calibrate on rows that the model was not fitted to."
            )
            PendingWarning(message, DataWarning).warn()
        calibrated = Fit(self._calibrated(rows, progress), self.tree.copy(), self._monitor)
        calibrated._representatives = self._representatives
        return calibrated

    def extend(
        self,
        draws: int | None = None,
        *,
        progress: bool = True,
        workers: int | None = None,
        executor: Executor | None = None,
    ) -> "Fit":
        """Run the chains further.

        Args:
            draws: How many more to keep from each chain; by default, as many as :meth:`Model.fit`
                would take in trying to converge.
            progress, workers, executor: As for :meth:`Model.fit`.

        Returns:
            A new fit, whose draws are those of an unbroken run of that length.

        Example:
            >>> fit.extend(50, progress=False).tree["posterior"].sizes["draw"]
            300
        """
        record, (chains, kept) = self._record, self._draws.shape[:2]
        record.require_training()
        record.refuse_sample("Extending a fit", "Fit it again with a larger draws=.")
        if not record.chains:
            raise ModelError(
                "This fit is the start of a longer run; extend that from its checkpoint."
            )
        total = None if draws is None else kept + whole_number("draws", draws, 1)
        so_far = (record.bound.sampled(self._draws),), (stats_in(self.tree),)
        start = Progress(record.chains, record.warmup, record.warmup + kept, *so_far)
        options = Options(chains, total, progress=progress, workers=workers, executor=executor)
        if record.calibrations:
            message = "The calibration was of the draws so far. Calibrate the extended fit again."
            PendingWarning(message, DQPWarning).warn()
            record = attrs.evolve(record, calibrations=())
        return Fit(*extend(record, start, options))

    def to_arviz(self) -> Any:
        """Give :attr:`tree` in the form that the installed ArviZ takes.

        Returns:
            An ``InferenceData`` for ArviZ 0, which cannot read a ``DataTree``; and otherwise a
            ``DataTree``. It has the groups that the tree has now, and shares their arrays.

        Example:
            >>> fit.to_arviz()["posterior"]["quantiles"].dims
            ('chain', 'draw', 'level', 'site')
        """
        try:
            import arviz
        except ImportError:  # the packages that make up ArviZ 1 can be installed without it
            return self.tree.copy()
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData.from_datatree(self.tree.copy())
        return self.tree.copy()

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to a netCDF file, which :func:`load` and ArviZ read.

        A failure leaves any earlier file of that name as it was. A fit to partitions whose rows
        depend on their neighbours is saved as a folder, which has that file and the rows in tiles.

        Args:
            path: The file to write.
            data: Whether to include the training rows. A fit with dependent rows cannot predict
                without them. If its dependence was chosen automatically, the model with
                independent rows is fitted and saved instead, with a warning.

        Example:
            >>> fit.save("engel.nc")
            >>> dqp.load("engel.nc").formula
            'foodexp ~ income'
        """
        record, tree = self._record, self.tree
        if not data and record.conditioning is not None:
            if record.conditioning.named:
                grouped = "no groups and " * bool(record.require_training().groupings)
                raise ModelError(
                    f"A fit with dependence={self.dependence!r} predicts from its training rows, "
                    "so it cannot be saved without them. Save it with its data, or fit it with "
                    f'{grouped}dependence="independent".'
                )
            record.refuse_sample(
                "The model without neighbours, which is saved in place of one without its data,",
                'Save it with its data, or fit it with dependence="independent".',
            )
            message = (
                "This fit predicts from its training rows, so the file holds the less accurate "
                "model with independent rows. Save it with its data to keep the dependence."
            ) + " That model is not calibrated." * bool(record.calibrations)
            PendingWarning(message, DQPWarning).warn()
            record, tree, _ = independent_twin(record, *self._draws.shape[:2]).announce()
        save(record, tree, path, data)
