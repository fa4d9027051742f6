"""Sweep the disturbance on matched seeds, then compare arms in pandas.

python -m experiments.examples.sweep logs/example
"""

import sys
from pathlib import Path

import pandas as pd

import debtgate

CAMPAIGN = {
    "arms": ["grac", "ungated", "gated"],
    "seeds": 10,
    "disturbance": {"kind": "gusts"},
    "sweep": {"disturbance.scale": [0.0, 0.5, 1.0]},
    "plants": [{"plant": "analytic"}],
}


def main(out: Path) -> pd.DataFrame:
    results = debtgate.run(CAMPAIGN, out, figures=False, mlflow=False)
    if results.failures:
        sys.exit(results.failures[0])

    # Seeds are matched, so arms can be compared episode by episode.
    times = results.episodes.pivot(index=["variant", "seed"], columns="arm", values="time_to_goal")
    steps = debtgate.read_steps(out, ["variant", "authority"], arm="gated")
    summary = pd.DataFrame(
        {
            "gated / grac time": (times["gated"] / times["grac"]).groupby("variant").median(),
            "share in recovery": steps["authority"].eq("recovery").groupby(steps["variant"]).mean(),
        }
    )
    print(summary.round(2))
    return summary


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "logs/example"))
