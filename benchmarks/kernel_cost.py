"""A dependent fit and its predictions with a plug-in's kernel, over the same with a built-in."""

import sys
import time
from functools import partial
from pathlib import Path

import attrs
import numpy as np
from measures import show, timed
from scipy.spatial.distance import cdist
from surfaces import rough_field
from threadpoolctl import threadpool_limits

import dqp_framework as dqp
from dqp_plugins import Matern32, Neighbours

# The example need not be installed for this.
sys.path.append(str(Path(__file__).resolve().parents[1] / "plugins" / "example" / "src"))
from dqp_example import RationalQuadratic


@attrs.frozen
class MatrixOnly(dqp.Kernel):
    """Matérn 3/2 through ``matrix`` alone, as a kernel that is not stationary would be written."""

    lengths: tuple[dqp.Prior, ...] = (dqp.LogNormalPrior(0.35, 0.7),) * 2

    def matrix(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        distance = np.sqrt(3) * cdist(left / self.lengths, right / self.lengths)
        return (1 + distance) * np.exp(-distance)


KERNELS = {"built-in": Matern32(), "stationary": RationalQuadratic(), "matrix only": MatrixOnly()}


def task(kernel: dqp.Kernel, train: object, test: object) -> None:
    fit = dqp.fit("y ~ a + b", train, dependence=Neighbours(kernel), progress=False, workers=1)
    fit.predict(test)


if __name__ == "__main__":
    tables = rough_field(10_000, seed=1), rough_field(2000, seed=2)
    with threadpool_limits(1):
        task(Matern32(), *(table[:100] for table in tables))  # loads the compiled code
        times = {
            k: timed(partial(task, v, *tables), time.process_time)[1] for k, v in KERNELS.items()
        }
    show({"kernel": k, "seconds": t, "ratio": t / times["built-in"]} for k, t in times.items())
