"""`debtgate design`, `build` and `check` for robots that differ widely, as a Markdown table.

Arguments name the robots to take; by default all. Times are wall seconds, on all cores.
"""

import os
import sys
import tempfile
from pathlib import Path

from controllers.bundle import load_bundle
from experiments.benchmarks.measuring import DEBTGATE, measure

FLAGS = ("range", "speed", "yaw-rate", "accel", "turn-accel", "goal", "period", "field")
ROBOTS = {
    "reference": (10, 1, 0.5, 0.5, 0.5, 0.5, 0.05),
    "rover": (5, 0.5, 1.5, 1, 3, 0.2, 0.02),
    "yard": (25, 1.5, 0.5, 0.5, 0.5, 0.4, 0.05),
    "crawler": (3, 0.3, 0.4, 0.3, 0.4, 0.3, 0.1),
    "hauler": (30, 2, 0.8, 1, 1, 1.5, 0.1),
    "forklift": (15, 1.2, 0.7, 0.6, 1.2, 0.25, 0.04),
    "tractor": (20, 0.8, 0.3, 0.25, 0.2, 1, 0.08),
    "field": (10, 0.9, 0.5, 0.3, 0.5, 1, 0.05, "field"),
}


def main() -> None:
    print("| Robot | Demands | Handoff safe | Policy | Re-entry | Caps | design; build; check |")
    print("|---" * 7 + "|")
    for name in sys.argv[1:] or ROBOTS:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["XDG_CACHE_HOME"] = scratch  # No recovery set is known from earlier runs.
            spec, out = Path(scratch, "spec.toml"), Path(scratch, "bundle")
            flags = [f"--{key}={value}" for key, value in zip(FLAGS, ROBOTS[name], strict=False)]
            commands = (
                ("design", *flags, "--out", spec),
                ("build", spec, "--out", out),
                ("check", out),
            )
            times = [measure(*DEBTGATE, *command).seconds for command in commands]
            bundle = load_bundle(out)
            claims, grac = bundle.claims, bundle.spec.grac
        shares = claims.handoff_coverage, claims.learned_coverage, claims.reentry_coverage
        print(
            f"| {name}", "; ".join(map(str, ROBOTS[name][:7])), *(f"{s:.1%}" for s in shares),
            "yes" if grac.d_cap or grac.e_cap else "no", "; ".join(f"{t:.0f}" for t in times),
            sep=" | ", end=" |\n", flush=True,
        )  # fmt: skip


if __name__ == "__main__":
    main()
