"""A whole supervised and logged analytic sample against a bare step of Gymnasium's Pendulum-v1.

Ours is `record` on the ablation with 100 seeds in one process, from reading the campaign and the
bundle to the last Parquet part on disk, divided by the rows written. The peer is the unwrapped
environment's `step` with a ready-made action. They take turns, and the figures are medians over
the turns, in CPU time.
"""

import tempfile
import time

import gymnasium
import numpy as np
import pyarrow.parquet as pq

from experiments.benchmarks.measuring import medians
from harness.campaigns import write_logs

TURNS = 9
SEEDS = 100
STEPS = 50_000


def ours(seeds: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        start = time.process_time()
        folder = write_logs("ablation", scratch, seeds=seeds, workers=1)
        seconds = time.process_time() - start
        return seconds / sum(int(pq.read_metadata(part).num_rows) for part in folder.parts())


def pendulum() -> float:
    environment = gymnasium.make("Pendulum-v1").unwrapped
    environment.reset(seed=0)
    step, action = environment.step, np.array([0.5], np.float32)
    start = time.process_time()
    for _ in range(STEPS):
        step(action)
    return (time.process_time() - start) / STEPS


def main() -> None:
    ours(1)  # Loads the compiled code.
    times = [(ours(SEEDS), pendulum()) for _ in range(TURNS)]
    sample, step, ratio = medians(times)
    print(
        f"supervised and logged sample {sample * 1e6:.1f} µs, "
        f"bare Pendulum-v1 step {step * 1e6:.1f} µs, ratio {ratio:.2f}"
    )


if __name__ == "__main__":
    main()
