"""GPBoost's Gaussian processes with a linear trend, as peers on spatial data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_EXACT_ROWS = 2000


def gpboost(
    train: pd.DataFrame,
    test: pd.DataFrame,
    response: str,
    places: list[str],
    levels: np.ndarray,
    **kernel: Any,
) -> np.ndarray:
    """Predictive quantiles, with every other column in the trend and ``places`` in the kernel.

    The kernel is exponential unless another is given. Large data get Vecchia's approximation, with
    20 neighbours.
    """
    from gpboost import GPModel

    both = pd.concat([train, test]).drop(columns=response)
    for name in both.select_dtypes("datetime"):
        both[name] = (both[name] - both[name].min()).dt.days
    columns = pd.get_dummies(both, drop_first=True).astype(float)
    design = np.column_stack([np.ones(len(both)), (columns - columns.mean()) / columns.std()])
    points, size = both[places].to_numpy(float), len(train)
    large = {"gp_approx": "vecchia", "num_neighbors": 20} if size > _EXACT_ROWS else {}
    settings = {"cov_function": "matern", "cov_fct_shape": 0.5, **large, **kernel}
    model = GPModel(gp_coords=points[:size], num_parallel_threads=1, **settings)
    model.fit(y=train[response].to_numpy(float), X=design[:size])
    found = model.predict(gp_coords_pred=points[size:], X_pred=design[size:], predict_var=True)
    return stats.norm(found["mu"][:, None], np.sqrt(found["var"])[:, None]).ppf(levels)
