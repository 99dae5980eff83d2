"""Assembling components into a model, and fitting it."""

import os
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from typing import Any, ClassVar

import attrs
import numpy as np
import xarray as xr

from dqp_framework._data import prepare
from dqp_framework._display import model_html, model_text
from dqp_framework._errors import ModelError
from dqp_framework._fitting.binding import bind
from dqp_framework._fitting.groups import fit_groups
from dqp_framework._fitting.prior_draws import sample_prior
from dqp_framework._fitting.run import Options, run
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import PyramidLayout, checked_splits
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.sampler import Sampler
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess, ScaleModel, TrendModel
from dqp_framework._posterior.fit import Fit
from dqp_framework._registry import BUILT_IN, built_in, create, registry
from dqp_framework.engine import Target


def _resolver(interface: type[Component], default: str) -> Callable[[Any], Any]:
    def resolve(value: Any) -> Any:
        if value is None or isinstance(value, str):
            return create(interface.kind, value) if value else built_in(interface.kind, default)
        if isinstance(value, interface):
            return value
        if isinstance(value, type) and issubclass(value, interface):
            raise ModelError(f"{interface.kind}= takes an instance: write {value.__name__}(...).")
        if interface is ResponseMap and hasattr(value, "cdf"):
            adapter: Any = registry().find("response", f"{BUILT_IN}:scipy")
            return adapter.wrap(value)
        raise ModelError(
            f"{interface.kind}= takes a {interface.__name__} or a registered name, got {value!r}."
        )

    return resolve


def _part(interface: type[Component], default: str = "auto") -> Any:
    return attrs.field(default=None, converter=_resolver(interface, default))


@attrs.frozen(kw_only=True, repr=False)
class Model(Component):
    """A dependent quantile pyramid model. Each part is an instance or a registered name.

    A part that is left out is the default model's.

    Example:
        >>> import dqp_framework as dqp
        >>> dqp.Model(response="student_t", sampler="slice").sampler.registered_name
        'slice'
    """

    kind: ClassVar[str] = "model"

    layout: PyramidLayout = _part(PyramidLayout)
    process: LatentProcess = _part(LatentProcess)
    split: SplitDistribution = _part(SplitDistribution, "beta")
    fill: Fill = _part(Fill, "smooth")
    response: ResponseMap = _part(ResponseMap)
    trend: TrendModel = _part(TrendModel)
    scale: ScaleModel = _part(ScaleModel)
    sampler: Sampler = _part(Sampler)

    def __attrs_post_init__(self) -> None:
        checked_splits(self.layout)
        self.sampler.check(self)

    def __repr__(self) -> str:
        return model_text(self)

    def _repr_html_(self) -> str:
        return model_html(self)

    def replace(self, **parts: Any) -> "Model":
        """A copy with some parts replaced."""
        return attrs.evolve(self, **parts)

    def bind(self, formula: str, data: Any, **data_options: Any) -> Target:
        """The posterior density for some data, as a sampler sees it.

        ``data_options`` are ``weights``, ``censored`` and ``resolution``, as for :meth:`fit`.
        """
        training = prepare(formula, data, **data_options)
        return bind(self, training.predictors, training.response)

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
    ) -> Fit:
        """Draw from the posterior.

        Args:
            formula: Such as ``"y ~ x + log(z)"``.
            data: A pandas or polars frame, a mapping of arrays or an xarray Dataset.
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

        Returns:
            The fit. After Ctrl-C it holds the draws so far, and is marked ``partial``.
        """
        options = Options(chains, draws, warmup, seed, progress, workers, executor, checkpoint)
        training = prepare(formula, data, weights=weights, censored=censored, resolution=resolution)
        return run(self, training, levels, options)

    def fit_groups(
        self, formula: str, data: Any, by: str, *, executor: Executor | None = None, **options: Any
    ) -> dict[Hashable, Fit]:
        """One fit for each value of the column ``by``. ``options`` are those of :meth:`fit`."""
        return fit_groups(self, formula, data, by, executor, options)

    def sample_prior(
        self,
        formula: str,
        data: Any,
        *,
        levels: Any = None,
        draws: int = 1000,
        seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Quantile curves drawn from the prior at the rows of ``data``.

        The response serves only the parts that take their units from it. Without one, as in
        ``"~ x"``, they act as if it had mean 0 and standard deviation 1.

        Returns:
            An array with dimensions ``(chain, draw, row, level)``, of one chain.
        """
        return sample_prior(self, formula, data, levels, draws, seed)


def fit(formula: str, data: Any, **arguments: Any) -> Fit:
    """Fit the default model, or one with some parts replaced.

    ``arguments`` are those of :class:`Model` and of :meth:`Model.fit`.

    Example:
        >>> import dqp_framework as dqp
        >>> fit = dqp.fit("foodexp ~ income", dqp.datasets.engel(), seed=1, progress=False)
        >>> fit.predict({"income": [500, 1000]}, levels=[0.1, 0.9]).shape
        (2, 2)
    """
    parts = {name: arguments.pop(name) for name in attrs.fields_dict(Model) if name in arguments}
    return Model(**parts).fit(formula, data, **arguments)
