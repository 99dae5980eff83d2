"""Assembling components into a model, and fitting it."""

import inspect
import os
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np
import xarray as xr

from dqp_framework._deadline import within
from dqp_framework._display import model_html, model_text
from dqp_framework._fit import Fit
from dqp_framework._fitting.by_group import fit_groups
from dqp_framework._fitting.choosing.selector import select
from dqp_framework._fitting.partitioned.fit import fit_table
from dqp_framework._fitting.preparing import prepare_for
from dqp_framework._fitting.prior_draws import sample_prior
from dqp_framework._fitting.run import Options
from dqp_framework._interfaces.link import Link
from dqp_framework._parts import Parts
from dqp_framework.engine import Target


@attrs.frozen(kw_only=True, repr=False)
class Model(Parts):
    """A dependent quantile pyramid model. Each part is an instance or a registered name.

    A part that is left out is the default model's.

    Example:
        The examples of the methods go on from this one.

        >>> import dqp_framework as dqp
        >>> engel = dqp.datasets.engel()
        >>> model = dqp.Model(response="student_t", sampler="laplace")
    """

    def __repr__(self) -> str:
        return model_text(self)

    def _repr_html_(self) -> str:
        return model_html(self)

    def replace(self, **parts: Any) -> "Model":
        """Change some parts.

        Args:
            parts: Instances or registered names, as for the constructor.

        Returns:
            A new model; this one stays as it is.

        Example:
            >>> model.replace(sampler="slice").sampler.registered_name
            'slice'
        """
        return attrs.evolve(self, **parts)

    def bind(self, formula: str, data: Any, **data_options: Any) -> Target:
        """Set up the posterior density for some data, without sampling it.

        Args:
            formula, data: As for :meth:`fit`.
            data_options: The arguments of :meth:`fit` that describe the data, such as ``weights``.

        Returns:
            The density, as a sampler is given it.

        Example:
            >>> model.bind("foodexp ~ income", engel).predictors.size
            235
        """
        return select(self, prepare_for(self, formula, data, **data_options)).target

    def fit(
        self,
        formula: str,
        data: Any,
        *,
        levels: Any = None,
        weights: Any = None,
        censored: Any = None,
        resolution: float | str | None = "auto",
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | np.random.Generator | None = None,
        progress: bool = True,
        workers: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        weight_kind: str = "frequency",
        time_limit: float | None = None,
        graph: Mapping[str, Any] | None = None,
        bounds: tuple[float | None, float | None] | str | None = "default",
        monotone: Mapping[str, int] | None = None,
        link: Link | str | None = None,
        clusters: Any = "auto",
        truncated: tuple[Any, Any] | None = None,
        missing: str = "drop",
    ) -> Fit:
        """Draw from the posterior.

        Args:
            formula: Such as ``"y ~ x + log(z)"``, or ``"y ~ t + (1 + t | subject)"``.
            data: A pandas or polars frame, a mapping of arrays or an xarray Dataset. A Dask
                DataFrame or a large chunked Dataset is fitted in passes over its partitions, on
                the current Dask client if there is one.
            levels: The levels to report by default; if left out, those that the layout reports.
            weights: A column name or an array: how many rows each row counts for. The formula's
                ``center``, ``scale``, ``poly`` and ``bs`` learn without them.
            censored: A column name or an array of ``"left"``, ``"right"`` and ``"none"``, or a
                pair ``(lower, upper)`` of interval ends.
            resolution: The step to which the response was rounded, or 0 for exact values.
                ``"auto"`` or ``None`` detects it.
            chains: The number of chains.
            draws: Draws to keep from each chain. If left out, the run extends itself until it
                has converged, up to 16 times the sampler's default, or until that is clearly too
                short.
            warmup: Steps to discard from each chain.
            seed: The same seed gives the same draws, whatever the workers or the executor.
            progress: Whether to show a progress bar.
            workers: Threads to run the chains on; by default, one for each core.
            executor: Run the chains on this instead. A Dask client works too.
            checkpoint: A file in which the run keeps its state. If the same call is made again
                after a kill, it goes on from there.
            weight_kind: ``"frequency"`` if the weights count rows. ``"relative"`` is for survey or
                inverse-variance weights, whose scale means nothing: they are rescaled to sum to
                Kish's effective number of rows.
            time_limit: Seconds, after which the fit returns what it has and says what that lacks.
                Compilation does not count. A fit that is cut short depends on the machine's speed.
            graph: Makes neighbouring areas alike, as in ``{"district": edges}``. ``edges`` is a
                table of pairs, a mapping to lists, a libpysal graph or a GeoSeries of polygons.
            bounds: The response's support, such as ``(0, None)``; or ``None`` for the whole line.
                ``"auto"`` finds a bound of 0, or of 0 and 1 or 100, if the data press against it.
                So does the default, unless the trend, the scale or the response map was named.
            monotone: Columns with which every quantile rises (1) or falls (-1), as in
                ``{"age": 1, "price": -1}``.
            link: The scale on which the trend and the scale act: ``"identity"``, ``"log"``, a
                :class:`Link`, or ``"auto"`` to let the data choose. Left out, they choose unless
                the trend, the scale or the response map was named.
            clusters: A column name or an array. Rows with the same value share noise that a new
                row will not share; for dates, so do stretches of time. ``"auto"`` takes a date
                column that the model does not use, if the residuals are correlated along it.
                ``None`` turns that off.
            truncated: A row is in the table only because its response lies between these limits,
                as in ``("entry", None)``. Each is a column, a number or ``None``. Predictions
                describe the distribution before it was truncated.
            missing: ``"drop"`` leaves out the rows that lack a predictor, with a warning.
                ``"impute"`` fits and answers them: each gap is filled from the row's other
                predictors, may be informative itself, and widens the row's distribution.

        Returns:
            The fit. After Ctrl-C it holds the draws so far, and is marked ``partial``.

        Example:
            >>> model.fit("foodexp ~ income", engel, levels=[0.1, 0.9], progress=False).levels
            (0.1, 0.9)
        """
        options = Options(
            chains, draws, warmup, seed, progress, workers, executor, checkpoint, time_limit
        )
        described: dict[str, Any] = {
            "weights": weights,
            "weight_kind": weight_kind,
            "censored": censored,
            "resolution": resolution,
            "graph": graph,
            "bounds": bounds,
            "monotone": monotone,
            "link": link,
            "clusters": clusters,
            "truncated": truncated,
            "missing": missing,
        }
        with within(time_limit):
            return Fit(*fit_table(self, formula, data, levels, options, described).announce())

    def fit_groups(
        self, formula: str, data: Any, by: str, *, executor: Executor | None = None, **options: Any
    ) -> dict[Hashable, Fit]:
        """Fit each group of rows on its own.

        Args:
            formula, data: As for :meth:`fit`.
            by: The name of the column whose values are the groups.
            executor: Run the groups on this instead of on threads. A Dask client works too.
            options: As for :meth:`fit`. Give ``weights`` and ``censored`` as names of columns.

        Returns:
            Each group's fit, by its value of ``by``.

        Example:
            >>> halves = engel.assign(half=["a", "b"] * 117 + ["a"])
            >>> list(model.fit_groups("foodexp ~ income", halves, by="half", progress=False))
            ['a', 'b']
        """
        call = inspect.signature(self.fit).bind(formula, data, **options)
        call.apply_defaults()
        groups = fit_groups(self, formula, data, by, executor, call.arguments)
        return {key: Fit(*result) for key, result in groups.items()}

    def sample_prior(
        self,
        formula: str,
        data: Any,
        *,
        levels: Any = None,
        draws: int = 1000,
        seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Draw quantile curves from the prior, to see what the model assumes.

        A dependence is learned from responses, so it plays no part here.

        Args:
            formula: As for :meth:`fit`. The response serves only the parts that take their units
                from it. Without one, as in ``"~ x"``, they act as if it had mean 0 and standard
                deviation 1.
            data: The rows at which to give the curves.
            levels: By default, those that the layout reports.
            draws: The number of draws.
            seed: The same seed gives the same draws.

        Returns:
            An array with dimensions ``(chain, draw, row, level)``, of one chain.

        Example:
            >>> model.sample_prior("~ x", {"x": [0, 1, 2]}, levels=[0.1, 0.9], draws=10).shape
            (1, 10, 3, 2)
        """
        return sample_prior(self, formula, data, levels, draws, seed)


def fit(formula: str, data: Any, **arguments: Any) -> Fit:
    """Fit the default model, or one with some parts replaced.

    Args:
        formula, data: As for :meth:`Model.fit`.
        arguments: Those of :class:`Model` and of :meth:`Model.fit`.

    Returns:
        The fit.

    Example:
        >>> import dqp_framework as dqp
        >>> fit = dqp.fit("foodexp ~ income", dqp.datasets.engel(), seed=1, progress=False)
        >>> fit.predict({"income": [500, 1000]}, levels=[0.1, 0.9]).shape
        (2, 2)
    """
    parts = {name: arguments.pop(name) for name in attrs.fields_dict(Model) if name in arguments}
    return Model(**parts).fit(formula, data, **arguments)
