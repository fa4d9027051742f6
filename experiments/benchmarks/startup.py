"""`debtgate --help` beside a Python that does nothing: median wall times of new processes."""

import statistics
import sys

from experiments.benchmarks.measuring import DEBTGATE, measure

TURNS = 15


def main() -> None:
    commands = (*DEBTGATE, "--help"), (sys.executable, "-c", "pass")
    times = [[measure(*command).seconds for command in commands] for _ in range(TURNS)]
    ours, bare = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"debtgate --help {ours:.2f} s (target 0.5), bare Python {bare:.2f} s")


if __name__ == "__main__":
    main()
