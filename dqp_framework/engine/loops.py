"""What a sampler needs to run as compiled code.

Any plug-in may import these, but they are no stable interface: their names, arguments and arrays
may change in any release. Require one exact release if you use them.

A sampler takes a :class:`Posterior` from ``target.compiled`` when it prepares. To advance a chain,
it enters ``target.workspace()`` for a :class:`Workspace`, and passes both to a loop of its own,
marked :func:`compiled`.

:func:`log_likelihood` and :func:`term_log_prior` are enough for a first sampler. The other
functions serve moves that change only a part of the model, and so need not recompute the rest.
"""

from dqp_framework._deadline import out_of_time, seconds_left
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework._threads import in_threads
from dqp_framework.engine._compiled.elementary import exp_all
from dqp_framework.engine._compiled.inverse import (
    read_quantiles,
    set_quantiles,
    set_site_bins,
    site_bins,
)
from dqp_framework.engine._compiled.likelihood import Workspace
from dqp_framework.engine._compiled.linalg import add_scaled, assign, dot
from dqp_framework.engine._compiled.linear import Posterior, log_likelihood, rescore_sites, set_eta
from dqp_framework.engine._compiled.weight_prior import (
    WeightPrior,
    add_precision,
    prior_product,
    term_log_prior,
    term_state,
)
from dqp_framework.engine._compiler.jit import compiled, inner
from dqp_framework.engine._laplace.correction import corrected
from dqp_framework.engine._laplace.information import information
from dqp_framework.engine._laplace.kernels import kernel_starts
from dqp_framework.engine._model.approximation import Mixture
from dqp_framework.engine._model.factors import factorize

__all__ = [
    "Mixture",
    "Posterior",
    "WeightPrior",
    "Workspace",
    "add_precision",
    "add_scaled",
    "assign",
    "at_deviates",
    "compiled",
    "corrected",
    "dot",
    "exp_all",
    "factorize",
    "in_threads",
    "information",
    "inner",
    "kernel_starts",
    "learned",
    "log_likelihood",
    "out_of_time",
    "prior_product",
    "read_quantiles",
    "rescore_sites",
    "seconds_left",
    "set_eta",
    "set_quantiles",
    "set_site_bins",
    "site_bins",
    "term_log_prior",
    "term_state",
]
