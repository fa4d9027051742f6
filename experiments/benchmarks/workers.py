"""Two local workers against one. This needs two idle cores.

Each figure is the wall time of a new process, from its start to the last part on disk. The report
is left out, since one process makes it for any number of workers; `scale` times it. One worker
and two take turns, the figures are medians over the turns, and all logs must be the same bytes.
"""

import hashlib
import statistics
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.measuring import measure

TURNS = 3
SEEDS = {"ablation": 2000, "terrain": 12}

RECORD = """
import sys
from harness.campaigns import record

campaign, out, seeds, workers = sys.argv[1:]
record(campaign, out, seeds=int(seeds), workers=int(workers))
"""


def timed(campaign: str, seeds: int, workers: int, digests: set[bytes]) -> float:
    """The seconds taken. A hash of the logs is added to `digests`."""
    with tempfile.TemporaryDirectory() as out:
        cost = measure(sys.executable, "-c", RECORD, campaign, out, seeds, workers)
        digest = hashlib.sha256()
        for part in sorted(Path(out, "steps").iterdir()):
            digest.update(part.read_bytes())
    digests.add(digest.digest())
    return cost.seconds


def main() -> None:
    for campaign, seeds in SEEDS.items():
        timed(campaign, 1, 1, set())  # Compiles what is not yet compiled.
        digests: set[bytes] = set()
        times = [[timed(campaign, seeds, n, digests) for n in (1, 2)] for _ in range(TURNS)]
        if len(digests) > 1:
            raise SystemExit("the logs depend on the number of workers")
        one, two = (statistics.median(column) for column in zip(*times, strict=True))
        ratios = sorted(alone / shared for alone, shared in times)
        print(
            f"{campaign}: one worker {one:.1f} s, two workers {two:.1f} s, ratio "
            f"{statistics.median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f} (target 1.7)"
        )


if __name__ == "__main__":
    main()
