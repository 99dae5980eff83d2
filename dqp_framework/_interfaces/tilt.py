"""The second stage of a fit, which moves probability between the levels of the first."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.prior import Prior
from dqp_framework._interfaces.term import Term


@attrs.frozen
class Tilt(Component):
    """The density of a row's level ``u`` under the sampled model: ``exp(Σ φ(u) h(x))``, normalised.

    A tilt offers families of functions ``φ`` of the level, and terms ``h`` in the predictors. The
    fit tries each varying family with each term, and keeps the products that the data call for.
    Each pile of the response is one more family. See Efron and Tibshirani (1996), "Using specially
    designed exponential families for density estimation".
    """

    kind: ClassVar[str] = "tilt"

    default_model_only: bool = attrs.field(default=False, kw_only=True, repr=False)
    """Whether it is left out of a model whose pyramid was named. So it is, unless it is given."""

    @abstractmethod
    def shared(self, scores: FloatArray) -> Mapping[str, tuple[FloatArray, float | Prior]]:
        """The families that all rows share, each with the amplitude of its normal weights.

        A family is an array by function and by normal score of the level.
        """

    def varying(self, scores: FloatArray) -> Mapping[str, FloatArray]:
        """The families that a term may multiply, at that term's amplitude; by default, none."""
        return {}

    def terms(self, context: Context) -> Sequence[Term]:
        """The candidates in the formula's predictors; by default, none."""
        return ()

    def fitted_terms(self, context: Context) -> Sequence[Term]:
        """Those in what the first stage says of a row, such as its location; by default, none."""
        return ()
