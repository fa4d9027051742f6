"""Wall time and peak memory of `debtgate build` and `debtgate check`, on all cores.

The code is compiled beforehand. `flawed` is a new policy for the robot of `reference`, so its build
reuses the recovery certificate.
"""

import os
import tempfile
from pathlib import Path

from controllers.bundle import load_bundle
from experiments.benchmarks.measuring import DEBTGATE, measure


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        full, reusing = Path(scratch, "full"), Path(scratch, "reusing")
        policy = Path(scratch, "policy.npz")
        policy.write_bytes(load_bundle("flawed").files["policy.npz"])
        measure(*DEBTGATE, "build", "flawed", "--no-reuse", "--out", Path(scratch, "compiling"))
        measure(*DEBTGATE, "check", "field")
        for name, command in {
            "build reference": ("build", "reference", "--no-reuse", "--out", full),
            "build with a new policy": ("build", "reference", "--policy", policy, "--out", reusing),
            "check reference": ("check", "reference"),
            "check field": ("check", "field"),
        }.items():
            seconds, megabytes = measure(*DEBTGATE, *command)
            print(f"{name}: {seconds:.0f} s and {megabytes:.0f} MB", flush=True)
        built, shipped = load_bundle(full).hashes, load_bundle("reference").hashes
    differing = [name for name in shipped if built[name] != shipped[name]]
    print("parts that differ from the shipped bundle:", ", ".join(differing) or "none")


if __name__ == "__main__":
    main()
