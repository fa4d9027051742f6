"""Wall time and peak memory of `debtgate build reference` and `debtgate check`, on all cores.

Both begin with no compiled code, as on a fresh installation.
"""

import os
import tempfile
from pathlib import Path

from controllers.bundle import load_bundle
from experiments.benchmarks.measuring import DEBTGATE, measure


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "bundle")
        for target, command in {
            "600 s": ("build", "reference", "--out", out),
            "120 s and 2048 MB": ("check", "reference"),
        }.items():
            os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, command[0]))
            seconds, megabytes = measure(*DEBTGATE, *command)
            print(f"{command[0]}: {seconds:.0f} s and {megabytes:.0f} MB (target {target})")
        built, shipped = load_bundle(out).hashes, load_bundle("reference").hashes
    differing = [name for name in shipped if built[name] != shipped[name]]
    print("parts that differ from the shipped bundle:", ", ".join(differing) or "none")


if __name__ == "__main__":
    main()
