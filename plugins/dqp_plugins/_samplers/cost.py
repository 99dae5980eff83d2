"""What a run will cost, in seconds on one core of a typical machine.

The figures come from the sizes alone and from no clock, so that a seed gives the same fit anywhere.
"""

import numpy as np

from dqp_framework.engine import Target


def step_seconds(target: Target) -> float:
    """For one step of ``hmc``: its passes over the rows, and its algebra in the weights."""
    bound, response = target.bound, target.response
    passes = 6 + sum(slot.thetas.stop > slot.first_theta for slot in bound.slots) / 2
    ends = 1 if np.array_equal(response.lower, response.upper) else 1.7
    row = ends * (45 + 4 * bound.latents) + 0.15 * target.size
    # Without a table, each pass evaluates the map in Python, once more for each of its slopes.
    calls = (2 + len(bound.shapes)) * bool(bound.direct)
    row += calls * (100 * ends + 2e5 / target.predictors.size)
    return 1e-9 * (
        passes * target.predictors.size * row + (15 + 0.08 * target.size) * target.size**2
    )


def short_wait(target: Target) -> float:
    """How long an exact run may take and still be the first choice. More rows earn more time."""
    return 3 + target.predictors.size / 1000
