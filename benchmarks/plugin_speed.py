"""Sampling time with the example plug-in's components, over that with the matching built-ins.

    python benchmarks/plugin_speed.py [--draws 200] [--repeats 3]

Each pair is timed in turn in one process, in CPU seconds on one BLAS thread, and the least time
of the repeats is kept. The two kernels get the same rank, so the models have the same size.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import threadpoolctl

import dqp_framework as dqp
import dqp_plugins as built_in

# The example need not be installed for this.
sys.path.append(str(Path(__file__).resolve().parents[1] / "plugins" / "example" / "src"))
from dqp_example import Logistic, RationalQuadratic

PARTS = {
    "kernel": (RationalQuadratic(), built_in.Normal()),
    "response map": (built_in.Matern52(), Logistic()),
    "both": (RationalQuadratic(), Logistic()),
    "built-in": (built_in.Matern52(), built_in.Normal()),
}


def seconds(sampler: str, kernel: dqp.Kernel, response: dqp.ResponseMap, draws: int) -> float:
    """The CPU time of one whole fit, of one chain."""
    model = dqp.Model(
        layout=built_in.Oblique([0.25, 0.5, 0.75]),
        process=built_in.GaussianProcess(kernel, rank=6),
        trend=built_in.GaussianProcessTrend(kernel, rank=10),
        scale="log_linear",
        response=response,
        sampler=sampler,
    )
    data, began = dqp.datasets.engel(), time.process_time()
    model.fit(
        "foodexp ~ income", data, chains=1, draws=draws, warmup=draws // 2, seed=1, progress=False
    )
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dqp.DQPWarning)
    print("| Sampler | From the plug-in | Seconds | Built-in seconds | Ratio |")
    print("|---|---|--:|--:|--:|")
    with threadpoolctl.threadpool_limits(1):
        for sampler in ("slice", "hmc"):
            seconds(sampler, *PARTS["built-in"], draws=10)  # loads or compiles the loops
            runs = [
                {name: seconds(sampler, *parts, options.draws) for name, parts in PARTS.items()}
                for _ in range(options.repeats)
            ]
            least = {name: min(run[name] for run in runs) for name in PARTS}
            base = least.pop("built-in")
            for name, taken in least.items():
                print(f"| {sampler} | {name} | {taken:.2f} | {base:.2f} | {taken / base:.2f} |")


if __name__ == "__main__":
    main()
