"""Two local workers against one, on the ablation with 10,000 episodes.

Each figure is the wall time of `record`, from reading the campaign to the last part on disk, and
includes starting the workers. The report, which runs in one process afterwards, is left out. The
logs must be the same bytes. This needs two idle cores.
"""

import hashlib
import tempfile
import time

from harness.campaigns import record

SEEDS = 2000


def measure(workers: int, seeds: int) -> tuple[float, list[str]]:
    """The seconds taken, and a hash of each part."""
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        folder = record("ablation", scratch, seeds=seeds, workers=workers)
        seconds = time.perf_counter() - start
        return seconds, [hashlib.sha256(part.read_bytes()).hexdigest() for part in folder.parts()]


def main() -> None:
    measure(1, 1)  # Loads the compiled code.
    (one, alone), (two, shared) = measure(1, SEEDS), measure(2, SEEDS)
    if alone != shared:
        raise SystemExit("the logs depend on the number of workers")
    print(f"one worker {one:.1f} s, two workers {two:.1f} s, ratio {one / two:.2f} (target 1.7)")


if __name__ == "__main__":
    main()
