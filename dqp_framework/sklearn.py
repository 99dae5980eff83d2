"""The model as a scikit-learn regressor."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data import as_frame, check_levels
from dqp_framework._data.language.quoting import quote
from dqp_framework._errors import DataError, ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._model import Model

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "DQPRegressor needs scikit-learn 1.6 or later. In the clone, run: pip install '.[sklearn]'"
    ) from error

__all__ = ["DQPRegressor"]

_PARTS = tuple(attrs.fields_dict(Model))


class DQPRegressor(RegressorMixin, BaseEstimator):
    """Quantile regression on every column of ``X``, with quantiles that never cross.

    A data frame's categories, text and dates need no encoding. Its column names are those by which
    the parts and ``fit_`` know the predictors; an array's are ``x0``, ``x1`` and so on.

    The fields of the model and of its parts are nested parameters, such as ``model__trend`` and
    ``trend__rank``.

    Args:
        levels: What :meth:`predict` gives: one level, or a sequence of them.
        layout, process, split, fill, response, trend, scale, dependence, tilt, sampler:
            As for :class:`Model`. Any that is given replaces that part of ``model``.
        model: A :class:`Model`; by default, the default model.
        resolution, weight_kind, bounds, monotone, link, missing: As for :meth:`Model.fit`.
        chains, draws, warmup, time_limit, progress, workers: Likewise.
        random_state: An integer, a ``RandomState`` or ``None``. An integer is the fit's ``seed``.

    Attributes:
        fit_: The :class:`Fit`, for intervals, densities, figures and saving.
        n_features_in_: The number of columns of ``X``.
        feature_names_in_: Their names, if ``X`` had names that are all strings.

    Example:
        >>> import dqp_framework as dqp
        >>> engel = dqp.datasets.engel()
        >>> regressor = DQPRegressor([0.1, 0.9], sampler="laplace", random_state=1)
        >>> regressor.fit(engel[["income"]], engel["foodexp"]).predict(engel[["income"]]).shape
        (235, 2)
    """

    def __init__(
        self,
        levels: Any = 0.5,
        *,
        layout: Any = None,
        process: Any = None,
        split: Any = None,
        fill: Any = None,
        response: Any = None,
        trend: Any = None,
        scale: Any = None,
        dependence: Any = None,
        sampler: Any = None,
        resolution: float | str | None = "auto",
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        progress: bool = False,
        workers: int | None = None,
        random_state: Any = None,
        weight_kind: str = "frequency",
        time_limit: float | None = None,
        bounds: Any = "default",
        monotone: Any = None,
        model: Model | None = None,
        link: Any = None,
        tilt: Any = None,
        missing: str = "drop",
    ) -> None:
        self.model, self.link, self.tilt, self.missing = model, link, tilt, missing
        self.weight_kind, self.time_limit = weight_kind, time_limit
        self.bounds, self.monotone = bounds, monotone
        self.levels, self.dependence = levels, dependence
        self.layout, self.process, self.split, self.fill = layout, process, split, fill
        self.response, self.trend, self.scale, self.sampler = response, trend, scale, sampler
        self.resolution, self.chains, self.draws, self.warmup = resolution, chains, draws, warmup
        self.progress, self.workers, self.random_state = progress, workers, random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name; if ``deep``, with the fields of those that are components."""
        own: dict[str, Any] = super().get_params(deep=deep)
        return own | dict(_nested(own)) if deep else own

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A component is immutable, so a nested one replaces it with a copy."""
        own, nested = _split(params)
        super().set_params(**own)
        if "model" in nested:
            base = Model() if self.model is None else self.model
            self.model = _changed(base, nested.pop("model"), "model")
        for name, changes in nested.items():
            if name not in _PARTS:
                super().set_params(**{f"{name}__{key}": value for key, value in changes.items()})
                continue
            setattr(self, name, _changed(getattr(self._model(), name), changes, name))
        return self

    def fit(self, X: Any, y: Any, sample_weight: Any = None, clusters: Any = None) -> Self:
        """Draw from the posterior. Unless weights are relative, one of 2 counts as two rows.

        ``clusters`` has a label or a date for each row, as for :meth:`Model.fit`.
        """
        if y is None:
            raise DataError("DQPRegressor requires y to be passed, but the target y is None.")
        table, name = self._table(X, reset=True), getattr(y, "name", None)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        if sample_weight is not None:
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        check_consistent_length(table, y, sample_weight)
        name = str(name) if _spellable(name) else "y"
        while name in table.columns:
            name += "_"
        table[name] = y
        self.fit_ = self._model().fit(
            f"{quote(name)} ~ {' + '.join(map(quote, table.columns[:-1]))}",
            table,
            levels=check_levels(self.levels),
            weights=sample_weight,
            weight_kind=self.weight_kind,
            time_limit=self.time_limit,
            resolution=self.resolution,
            bounds=self.bounds,
            monotone=self.monotone,
            link=self.link,
            clusters=clusters,
            missing=self.missing,
            chains=self.chains,
            draws=self.draws,
            warmup=self.warmup,
            seed=self._seed(),
            progress=self.progress,
            workers=self.workers,
        )
        return self

    def predict(self, X: Any, levels: Any = None) -> FloatArray:
        """Posterior-mean quantiles: of shape ``(n,)`` for one level, ``(n, levels)`` for several.

        ``levels`` replaces the estimator's for this call, and needs no new fit.
        """
        check_is_fitted(self, "fit_")
        asked = self.levels if levels is None else levels
        values: FloatArray = self.fit_.predict(self._table(X, reset=False), asked).to_numpy(
            copy=True
        )
        return values[:, 0] if values.shape[1] == 1 else values

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the predicted median, whatever ``levels`` is.

        To tune for another level, give the search a scorer made from ``mean_pinball_loss``.
        """
        return float(r2_score(y, self.predict(X, 0.5), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def _model(self) -> Model:
        if not isinstance(self.model, Model | None):
            raise ModelError(f"model must be a Model, such as dqp.Model(); got {self.model!r}.")
        given = {name: part for name in _PARTS if (part := getattr(self, name)) is not None}
        return Model(**given) if self.model is None else self.model.replace(**given)

    def _seed(self) -> int | np.random.Generator:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        if isinstance(self.random_state, np.random.Generator):
            return self.random_state
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """A new frame of the predictors, under the names that the formula knows."""
        # A lazy polars frame warns if it is asked for its columns, so ask its class.
        if hasattr(type(X), "columns") and not isinstance(X, pd.DataFrame):
            X = as_frame(X)
        if reset:
            dtypes = X.dtypes if isinstance(X, pd.DataFrame) else ()
            self._numeric = all(dtype.kind in "biuf" for dtype in dtypes)
        gaps = self.missing == "impute"
        if self._numeric:
            checks = {
                "ensure_min_samples": 1 + reset,
                "ensure_all_finite": "allow-nan" if gaps else True,
            }
            table = pd.DataFrame(validate_data(self, X, reset=reset, **checks))
        else:
            # scikit-learn would turn categories and dates into one array of objects.
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X).infer_objects()
            for name, column in table.items():
                if (column.isna().any() and not gaps) or (
                    column.dtype.kind == "f" and np.isinf(column).any()
                ):
                    raise DataError(
                        f'X has NaN or infinity in {name!r}. Drop them, or set missing="impute".'
                    )
        names = list(getattr(self, "feature_names_in_", ()))
        if not names or len(set(names)) < len(names) or not all(map(_spellable, names)):
            # A GeoDataFrame knows its geometry by name.
            kept = "geometry" if names.count("geometry") == 1 else None
            given = names or [""] * self.n_features_in_
            names = [name if name == kept else f"x{k}" for k, name in enumerate(given)]
        return table.set_axis(names, axis="columns").reset_index(drop=True)


def _fields(value: Any) -> dict[str, Any]:
    """What a component was made from, by argument; nothing for any other value."""
    cls: Any = type(value)
    if not (isinstance(value, Component) and attrs.has(cls)):
        return {}
    return {field.alias: getattr(value, field.name) for field in attrs.fields(cls) if field.init}


def _nested(params: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The fields of the components among some parameters, at every depth."""
    for name, value in params.items():
        fields = {f"{name}__{key}": field for key, field in _fields(value).items()}
        yield from fields.items()
        yield from _nested(fields)


def _split(params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The plain parameters, and the nested ones by the first part of their names."""
    own: dict[str, Any] = {}
    nested: dict[str, dict[str, Any]] = {}
    for key, value in params.items():
        name, is_nested, rest = key.partition("__")
        if is_nested:
            nested.setdefault(name, {})[rest] = value
        else:
            own[name] = value
    return own, nested


def _changed(component: Any, params: Mapping[str, Any], path: str) -> Any:
    """The component with other values in some fields, which may be nested."""
    (own, nested), fields = _split(params), _fields(component)
    if unknown := [name for name in (*own, *nested) if name not in fields]:
        raise ModelError(
            f"Invalid parameter {path}__{unknown[0]}: {path} is {type(component).__name__}, whose "
            f"parameters are {list(fields)}. Use one of those, or set {path} to another component."
        )

    def with_values(values: Mapping[str, Any]) -> Any:
        same = all(value is fields[name] for name, value in values.items())
        return component if same else attrs.evolve(component, **values)

    # This first copy turns a registered name into the component whose fields are to be set.
    made = _fields(with_values(own))
    inner = {name: _changed(made[name], more, f"{path}__{name}") for name, more in nested.items()}
    return with_values(own | inner)


def _spellable(name: Any) -> bool:
    """Whether a formula can refer to a column of this name."""
    return isinstance(name, str) and name.isprintable() and bool(name.strip()) and "`" not in name
