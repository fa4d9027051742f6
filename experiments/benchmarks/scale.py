"""Time and memory of `debtgate run` and `debtgate report` at 1,000 and 10,000 episodes.

Each is a whole command on the ablation in a new process: wall time, and the peak resident memory
of its largest process. `run` has two workers and no MLflow, and ends with a report of its own;
`report` chooses its workers.
"""

import tempfile
from pathlib import Path

from experiments.benchmarks.measuring import DEBTGATE, Cost, measure

ARMS = 5
SIZES = 1_000, 10_000


def main() -> None:
    costs: dict[str, list[Cost]] = {"run": [], "report": []}
    for episodes in SIZES:
        with tempfile.TemporaryDirectory() as out:
            options = "--seeds", episodes // ARMS, "--workers", 2, "--no-mlflow", "--out", out
            costs["run"].append(measure(*DEBTGATE, "run", "ablation", *options))
            costs["report"].append(measure(*DEBTGATE, "report", out))
            sizes = [part.stat().st_size / 2**20 for part in Path(out, "steps").iterdir()]
        print(f"{episodes:,} episodes: {len(sizes)} parts, {sum(sizes):.0f} MB")
    for command, (small, large) in costs.items():
        print(
            f"{command}: {small.seconds:.1f} s and {small.megabytes:.0f} MB, then "
            f"{large.seconds:.1f} s and {large.megabytes:.0f} MB; for ten times the episodes, "
            f"{large.seconds / small.seconds:.1f} times the time and "
            f"{large.megabytes / small.megabytes:.2f} times the memory"
        )


if __name__ == "__main__":
    main()
