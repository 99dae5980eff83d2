"""Detection of the step to which a response was rounded."""

import numpy as np

from dqp_framework._arrays import FloatArray

EPSILON = float(np.finfo(np.float64).eps)

_MAX_DIVISOR = 1000  # The closest two values may be this many steps apart.
_MAX_MISFIT = 0.01  # In steps. Wide enough for values that were stored in single precision.
_MAX_CHANCE = 1e-4  # Of continuous values fitting a lattice as well by luck.
_SCREENED_GAPS = 32
_FAR = 10


def find_step(values: FloatArray, counts: FloatArray) -> float:
    """Return the largest ``h`` that puts tied values on ``a + k h``, or 0 if there is none.

    ``values`` are sorted and distinct, and ``counts`` says how often each occurs. Only ratios of
    gaps are used, so the answer follows any change of units or origin.
    """
    if values.size < 2:
        return 0.0
    core = values[_core(values, counts)]
    gaps = np.diff(core)
    noise = noise_level(values, counts)
    tied = counts.max() >= 2 or (gaps <= noise).any()
    gaps = np.sort(gaps[gaps > noise])
    if not tied or gaps.size == 0:
        return 0.0
    rounding = EPSILON * np.abs(core[[0, -1]]).max()
    if gaps.size == 1:
        return _shortest(float(gaps[0]), rounding)

    divisors = np.arange(1, _MAX_DIVISOR + 1)
    multiples = np.outer(divisors, gaps[:_SCREENED_GAPS] / gaps[0])
    plausible = np.abs(multiples - np.rint(multiples)).max(axis=1) < 0.1
    for divisor in divisors[plausible & (gaps[0] / divisors > 4 * noise)]:
        step, misfit = _refine(gaps, gaps[0] / divisor)
        # Some fine step nearly fits any few values, such as log 1 to log 4, so it must fit better.
        chance = divisor**2 * (2 * misfit) ** (gaps.size - 1)
        if misfit <= _MAX_MISFIT and chance <= _MAX_CHANCE:
            return _shortest(step, 2 * max(misfit * step, rounding) * step / gaps.sum())
    return 0.0


def noise_level(values: FloatArray, counts: FloatArray) -> float:
    """Return the gap below which two values differ only by floating-point error."""
    core = values[_core(values, counts)]
    trimmed = core.size // 20
    low, high = core[trimmed], core[-1 - trimmed]
    return float(max(4 * EPSILON * max(abs(low), abs(high)), 1e-9 * (high - low)))


def _core(values: FloatArray, counts: FloatArray) -> slice:
    """Leave out one rare far value, which need not lie on the lattice."""
    if values.size > 2:
        rare = (counts < 2) | (counts <= 0.1 * counts.sum())
        if rare[-1] and values[-1] - values[-2] > _FAR * (values[-2] - values[0]):
            return slice(None, -1)
        if rare[0] and values[1] - values[0] > _FAR * (values[-1] - values[1]):
            return slice(1, None)
    return slice(None)


def _refine(gaps: FloatArray, step: float) -> tuple[float, float]:
    """Improve a step on ever wider sorted gaps, and return it with its worst misfit.

    An error in the step is multiplied by a gap's width, so the narrow gaps must correct it before
    the steps in the wide ones can be counted.
    """
    used, misfit = 0, 0.0
    while used < gaps.size and misfit <= _MAX_MISFIT:
        used = int(np.searchsorted(gaps, 4 * gaps[used], side="right"))
        steps = np.rint(gaps[:used] / step)
        step = float(gaps[:used].sum() / steps.sum())
        misfit = float(np.abs(gaps[:used] / step - steps).max())
    return step, misfit


def _shortest(step: float, error: float) -> float:
    """Prefer 0.1 to 0.09999999999999998 when the data cannot tell them apart."""
    spellings = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(short for short in spellings if abs(short - step) <= error + 4 * EPSILON * step)
