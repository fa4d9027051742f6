"""Two local workers against one. This needs two idle cores.

Each figure is the wall time of a new process, from its start to the last part on disk. The report
is left out, since one process makes it for any number of workers; `scale` times it. The peer is two
unconnected processes at once, with half the seeds each: what the machine's second core is worth.
They take turns, and the logs of one worker and of two must be the same bytes.
"""

import hashlib
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.benchmarks.measuring import measure

TURNS = 3
SEEDS = {"ablation": 2000, "terrain": 12}

RECORD = """
import sys
from harness.campaigns import record

campaign, out, first, stop, workers = sys.argv[1:]
record(campaign, out, workers=int(workers), changes={"seeds": [*range(int(first), int(stop))]})
"""


def timed(campaign: str, first: int, stop: int, workers: int) -> tuple[float, bytes]:
    """The seconds taken for a range of seeds, and a hash of the logs."""
    with tempfile.TemporaryDirectory() as out:
        cost = measure(sys.executable, "-c", RECORD, campaign, out, first, stop, workers)
        digest = hashlib.sha256()
        for part in sorted(Path(out, "steps").iterdir()):
            digest.update(part.read_bytes())
    return cost.seconds, digest.digest()


def turn(campaign: str, seeds: int) -> tuple[float, float, float]:
    """The seconds of one worker, of two, and of the peer."""
    (one, alone), (two, shared) = (timed(campaign, 0, seeds, workers) for workers in (1, 2))
    if alone != shared:
        raise SystemExit("the logs depend on the number of workers")
    with ThreadPoolExecutor(2) as pool:
        halves = pool.map(timed, [campaign] * 2, (0, seeds // 2), (seeds // 2, seeds), (1, 1))
    return one, two, statistics.mean(seconds for seconds, _ in halves)


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    for campaign, seeds in SEEDS.items():
        timed(campaign, 0, 1, 1)  # Compiles what is not yet compiled.
        times = [turn(campaign, seeds) for _ in range(TURNS)]
        ours, peer = (spread([row[0] / row[column] for row in times]) for column in (1, 2))
        print(
            f"{campaign}: one worker {statistics.median(row[0] for row in times):.1f} s; two are "
            f"{ours} times as fast (target 1.7), and two unconnected processes {peer}",
            flush=True,
        )


if __name__ == "__main__":
    main()
