"""Random waves whose sum smoothly approximates a draw from any kernel.

They give the part of a process that its basis does not explain a shape, so that a draw is one
coherent curve at new points. The variance of that part never comes from them: it is exact.

See Rahimi and Recht (2007), "Random features for large-scale kernel machines".
"""

import numpy as np
from scipy import optimize

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.kernel import Kernel, Rescaled

_WAVES = 64


@np.errstate(all="ignore")
def fit_waves(kernel: Kernel, anchors: FloatArray) -> FloatArray:
    """One row a wave: its amplitude, then its frequency along each of the kernel's coordinates.

    The kernel is matched, near the anchors, by a mixture of Gaussian kernels.
    """
    rng = np.random.default_rng(0)
    starts = anchors[rng.integers(len(anchors), size=192)]
    reach = np.where(np.ptp(anchors, axis=0) > 0, np.ptp(anchors, axis=0), 1.0)
    ends = starts + rng.normal(size=starts.shape) * reach * np.geomspace(1e-3, 10, 192)[:, None]
    # A kernel need not be defined beyond the data.
    ends = np.where(np.isfinite(kernel.variances(ends))[:, None], ends, starts)
    here, there = (kernel.coordinates(kernel.chosen(points)) for points in (starts, ends))
    distance = np.linalg.norm(here - there, axis=1)
    if not distance.any():
        return np.ones((1, 1 + here.shape[1]))
    lengths = np.geomspace(distance[distance > 0].min(), distance.max(), 16)
    gaussians = np.exp(-0.5 * (distance[:, None] / lengths) ** 2)
    shares = optimize.nnls(
        gaussians, np.nan_to_num(np.diag(Rescaled(kernel)(starts, ends))), maxiter=2000
    )[0]
    shares[0] += 1e-9  # a kernel that is all but zero still needs a wave
    used = np.resize(np.flatnonzero(shares), _WAVES)
    amplitudes = np.sqrt(shares[used] / np.bincount(used)[used])
    frequencies = rng.normal(size=(_WAVES, here.shape[1])) / lengths[used, None]
    return np.column_stack([amplitudes, frequencies])


def wave_features(kernel: Kernel, waves: FloatArray, points: FloatArray) -> FloatArray:
    """The cosine and the sine of every wave at the points."""
    phase = kernel.coordinates(kernel.chosen(points)) @ waves[:, 1:].T
    return np.hstack([np.cos(phase) * waves[:, 0], np.sin(phase) * waves[:, 0]])
