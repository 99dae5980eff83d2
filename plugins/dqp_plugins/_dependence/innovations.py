"""How the innovations' law may vary with a row's neighbours."""

from collections.abc import Sequence

from dqp_framework import Context, ShrinkagePrior, Term, kernel_basis
from dqp_plugins._kernels.stationary import Matern52, SquaredExponential
from dqp_plugins._structure.auto import AutoProcess
from dqp_plugins._structure.effects import SlopeBasis
from dqp_plugins._structure.linear import intercept_term
from dqp_plugins._structure.parts import distinct_counts

SHARE = "effects_share"
"""The feature that says how much of an innovation's variance is that of its groups' effects."""
SPREAD = "group_spread"
"""The feature that says how much noisier than usual the other rows of the group are."""


def _shift(unit: float) -> Term:
    """A skewed innovation has mean zero and some other centre, so the location needs a constant."""
    return Term("shift", intercept_term(0.0, 1.0).basis, ShrinkagePrior(0.15 * unit, 0.7, 0.6))


def group_terms(context: Context) -> tuple[list[Term], list[Term], list[Term]]:
    """The law can differ between a group's first rows and its later ones, and with its level."""
    share, unit = SlopeBasis(((SHARE,),), {SHARE: (0.0, 1.0)}), context.spread
    shift = [_shift(unit), Term("share", share, ShrinkagePrior(0.2 * unit, 0.7, 0.7))]
    level = SlopeBasis.of(context, [("mean",)], "in the bulk")
    scale = [
        Term("share", share, ShrinkagePrior(0.2, 0.7, 0.7)),
        Term("level", level, ShrinkagePrior(0.2, 0.7, 0.6)),
    ]
    if SPREAD in context.predictors.numeric:
        spread = SlopeBasis(((SPREAD,),), {SPREAD: (0.0, 1.0)})
        scale.append(Term("spread", spread, ShrinkagePrior(0.8, 0.5, 0.5)))
    shape = kernel_basis(SquaredExponential(0.7), context.select([SHARE]), 2, unit_variance=True)
    limit = min(0.5 * (context.size / context.copies / 300) ** 0.5, 1.5) / context.copies
    return shift, scale, [Term("share", shape, ShrinkagePrior(0.6, 0.7, 0.8, limit))]


def innovation_terms(
    context: Context, levels: Sequence[float]
) -> tuple[list[Term], list[Term], list[Term]]:
    """Terms for the location, the log scale and the latents, each of which can be switched off."""
    unit, varying = context.spread, list(distinct_counts(context))
    shift = [_shift(unit)]
    if not varying:
        return shift, [], []
    context = context.select(varying)
    slopes = SlopeBasis.of(context, [(name,) for name in varying])
    # The location and the scale could close in on rows with copies, so those make both stiffer.
    copies = context.copies
    rank = int(min(2 * (context.size / copies) ** (1 / 3), 50) / copies) + 4
    smooth = kernel_basis(Matern52(tuple(0.4 * context.ranges)), context, rank, coarse=True)
    shift.append(Term("smooth", smooth, ShrinkagePrior(0.2 * unit / copies, 0.7, 0.7)))
    scale = [
        Term("slopes", slopes, ShrinkagePrior(0.2 / copies, 0.7, 0.4)),
        Term("smooth", smooth, ShrinkagePrior(0.4 / copies, 0.6, 0.6, limit=2.0 / copies**2)),
    ]
    return shift, scale, list(AutoProcess().terms(context, levels))[1:]
