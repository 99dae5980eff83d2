"""The pieces from which the built-in samplers are made. Most are for :func:`compiled` code.

Any plug-in may import them, but they are the engine's working parts and no stable interface: their
names, arguments and arrays may change in any release. Require one exact release if you use them.
"""

from dqp_framework.engine._factors import factorize
from dqp_framework.engine._information import information
from dqp_framework.engine._inverse import set_site_bins, site_bins
from dqp_framework.engine._jit import compiled, inline, inner
from dqp_framework.engine._law import blend_shapes, law_cdf, law_quantile
from dqp_framework.engine._likelihood import (
    Likelihood,
    Workspace,
    new_workspace,
    place_rows,
    score_sites,
)
from dqp_framework.engine._linalg import (
    add_scaled,
    assign,
    cholesky,
    dot,
    solve_lower,
    solve_upper,
    times_upper,
)
from dqp_framework.engine._linear import Linear, log_likelihood, set_eta
from dqp_framework.engine._pyramid import set_variates
from dqp_framework.engine._weight_prior import (
    AXES,
    COPIES,
    FIRST_THETA,
    START,
    THETAS,
    WIDTH,
    WeightPrior,
    add_precision,
    prior_product,
    term_log_prior,
    term_state,
)

__all__ = [
    "AXES",
    "COPIES",
    "FIRST_THETA",
    "START",
    "THETAS",
    "WIDTH",
    "Likelihood",
    "Linear",
    "WeightPrior",
    "Workspace",
    "add_precision",
    "add_scaled",
    "assign",
    "blend_shapes",
    "cholesky",
    "compiled",
    "dot",
    "factorize",
    "information",
    "inline",
    "inner",
    "law_cdf",
    "law_quantile",
    "log_likelihood",
    "new_workspace",
    "place_rows",
    "prior_product",
    "score_sites",
    "set_eta",
    "set_site_bins",
    "set_variates",
    "site_bins",
    "solve_lower",
    "solve_upper",
    "term_log_prior",
    "term_state",
    "times_upper",
]
