"""Two local workers against one. This needs two idle cores.

Each figure is the wall time of a whole `debtgate run`, with its report and without MLflow. The peer
is two unconnected commands at once, with half the seeds each: what the machine's second core is
worth. They take turns, and one worker and two must write the same logs and the same page.
"""

import hashlib
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.benchmarks.measuring import DEBTGATE, measure

TURNS = 3
SEEDS = {"ablation": 2000, "terrain": 12}


def timed_run(campaign: str, seeds: range, workers: int) -> tuple[float, bytes]:
    """The seconds taken, and a hash of the logs and the page."""
    with tempfile.TemporaryDirectory() as out:
        options = "--set", f"seeds={list(seeds)}", "--workers", workers, "--no-mlflow", "--out", out
        cost = measure(*DEBTGATE, "run", campaign, *options)
        digest = hashlib.sha256()
        for file in [*sorted(Path(out, "steps").iterdir()), Path(out, "report.html")]:
            digest.update(file.read_bytes())
    return cost.seconds, digest.digest()


def take_turn(campaign: str, seeds: range) -> tuple[float, float, float]:
    """The seconds of one worker, of two, and of the peer."""
    (one, alone), (two, shared) = (timed_run(campaign, seeds, workers) for workers in (1, 2))
    if alone != shared:
        raise SystemExit("the results depend on the number of workers")
    with ThreadPoolExecutor(2) as pool:
        halves = pool.map(lambda half: timed_run(campaign, half, 1), (seeds[::2], seeds[1::2]))
    return one, two, statistics.mean(seconds for seconds, _ in halves)


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    for campaign, seeds in SEEDS.items():
        timed_run(campaign, range(1), 1)  # Compiles what is not yet compiled.
        times = [take_turn(campaign, range(seeds)) for _ in range(TURNS)]
        ours = spread([one / two for one, two, _ in times])
        peer = spread([one / halves for one, _, halves in times])
        print(
            f"{campaign}: one worker {statistics.median(one for one, _, _ in times):.1f} s; two "
            f"are {ours} times as fast, and two unconnected commands {peer}",
            flush=True,
        )


if __name__ == "__main__":
    main()
