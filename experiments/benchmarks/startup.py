"""What a user waits for: `debtgate --help` beside a Python that does nothing, and the ablation.

These are wall times of new processes. The ablation has its figures and a new MLflow store, first
with no compiled code, as after `pip install`, and then with it, as after `make run` has set up.
"""

import contextlib
import os
import statistics
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.measuring import DEBTGATE, measure

TURNS = 15


def main() -> None:
    commands = (*DEBTGATE, "--help"), (sys.executable, "-c", "pass")
    times = [[measure(*command).seconds for command in commands] for _ in range(TURNS)]
    ours, bare = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"debtgate --help {ours:.2f} s, bare Python {bare:.2f} s")

    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "compiled"))
        for state in ("compiling", "compiled"):
            with contextlib.chdir(tempfile.mkdtemp(dir=scratch)):
                seconds = measure(*DEBTGATE, "run", "ablation").seconds
            print(f"debtgate run ablation, {state}: {seconds:.1f} s")


if __name__ == "__main__":
    main()
