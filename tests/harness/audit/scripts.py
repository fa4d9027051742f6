"""Campaign folders whose step logs are written by hand, under a bundle that is easy to read.

The storage is d − 0.5. The policy's action is zero, and it is certified for d < 9. Recovery is
proven to take at most 12 samples, and from d ≥ 4 to re-enter within 8. The disturbance bound is
so wide that any script stays inside it.
"""

import json
import math
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import tomli_w

from controllers.base.npz import pack_arrays
from controllers.base.shipped import locate_shipped
from controllers.bundle import Bundle
from controllers.grid import AXES, grid_points
from controllers.lookup import UNRANKED
from harness.execution.claim_folder import claim_folder
from harness.planning.resolve import resolve_campaign
from harness.results import report

DEBT_BOUND, REPAYMENT, NU, PERIOD = 0.25, 0.5, 0.125, 0.05
E_IN, E_OUT = 0.4, 0.6

CLEAN = "L6 L5 R5.25 R5 L4.75 L3 .25"
"""A handoff with a debt at its bound, then a re-entry that has just repaid it."""


@cache
def toy(beta=1e-4, disturbance=1e4):
    spec = tomllib.loads(locate_shipped("spec", "reference").read_text(encoding="utf-8"))
    spec = {key: spec[key] for key in ("model", "domain", "goal", "grac", "monitor")}
    spec["model"] |= {"sample_period": PERIOD, "disturbance_v": disturbance}
    spec["model"] |= {"disturbance_omega": disturbance}
    spec["grac"] |= {"estimate_max_d": 1e6, "estimate_max_e": 1e6, "e_in": E_IN, "e_out": E_OUT}
    spec["monitor"] |= {"nu": NU, "beta": beta, "w_d": 1.0}
    spec["domain"]["d_max"], spec["goal"]["d"], spec["gate"] = 10.0, 0.5, {"min_residence": 2}
    edges = [0, 0.5, 1, 2, 4, 8, 9, 10], [-math.pi, math.pi], [-0.2, 0, 1], [-0.5, 0, 0.5]
    axes = {name: np.array(axis, float) for name, axis in zip(AXES, edges, strict=True)}
    low = grid_points([axis[:-1] for axis in axes.values()])[..., 0]
    both = np.stack([low, low])
    counts = {"rank": np.full(both.shape, 12), "wait": np.where(both >= 4, 8, UNRANKED)}
    recovery = {name: table.astype(np.uint16) for name, table in counts.items()}
    claims = dict.fromkeys(("handoff_coverage", "learned_coverage", "reentry_coverage"), 1.0)
    claims |= {"debt_bound": DEBT_BOUND, "repayment": REPAYMENT, "repayment_choices": [REPAYMENT]}
    claims |= {"max_storage": 9.5, "max_recoveries": 3, "max_reentry_samples": 8}
    storage = np.maximum(grid_points(list(axes.values()))[..., 0] - 0.5, 0)
    return Bundle(
        {
            "spec.toml": tomli_w.dumps(spec).encode(),
            "policy.npz": pack_arrays(axes | {"actions": np.zeros((*low.shape, 2))}),
            "storage.npz": pack_arrays({"values": storage}),
            "recovery.npz": pack_arrays(axes | recovery),
            "learned.npz": pack_arrays({"member": low < 9}),
            "claims.json": json.dumps(claims).encode(),
        }
    )


def episode(script, arm="gated", seed=0, outcome=None, beta=1e-4, **columns):
    """The rows that a truthful supervisor would log for words like `L5` or `R4.5@0.7`.

    A word is the authority, the distance and perhaps a bearing. The last has no authority.
    """
    rows, mode, entry, last = [], "A", math.nan, None
    for k, word in enumerate(script.split()):
        authority = {"L": "learned", "R": "recovery"}.get(word[0], "none")
        d, _, e = word.lstrip("LR").partition("@")
        d, e = float(d), float(e or 0)
        mode = "A" if abs(e) >= E_OUT else "D" if abs(e) <= E_IN else mode
        storage = max(d - 0.5, 0) if d <= 10 else math.nan
        was = last["authority"] if last else "none"
        if was != "recovery":
            entry = storage if authority == "recovery" else math.nan
        fall = last["storage"] - storage if was == "learned" else math.nan
        events = {("learned", "recovery"): "handoff", ("recovery", "learned"): "reentry"}
        command, residual = (math.nan if authority == "none" else 0.0), (0.0 if k else math.nan)
        cost = last["storage"] ** 2 if last else math.nan
        last = {"k": k, "t": k * PERIOD, "x": -d, "y": 0.0, "theta": -e, "d": d, "e": e}
        last |= {"v": 0.0, "omega": 0.0, "authority": authority, "mode": mode}
        last |= {"a_v": command, "a_omega": command, "delta_v": residual, "delta_omega": residual}
        last |= {"storage": storage, "candidate": 0.5 < d < 9, "entry_storage": entry}
        last |= {"decrease_margin": fall - NU, "cost_margin": fall - beta * cost}
        last |= {"event": events.get((was, authority), ""), "outcome": "", "reason": ""}
        rows.append(last)
    last["outcome"] = outcome or ("goal" if last["d"] <= 0.5 else "timeout")
    keys = {"plant": "analytic", "variant": "", "arm": arm, "seed": seed, "attempt": 0}
    return pd.DataFrame(rows).assign(**keys | columns)


def folder_of(path, episodes, bundle=None, checked=True, **keys):
    """The folder of a campaign with these `keys`, holding these episodes."""
    (bundle or toy()).save(path / "toy")
    campaign = {"name": "scripted", "bundle": str(path / "toy"), "seeds": 1, "horizon": PERIOD}
    campaign["arms"] = list(dict.fromkeys(rows["arm"][0] for rows in episodes)) or ["gated"]
    with claim_folder(resolve_campaign(campaign | keys), path / "out") as folder:
        pass
    if checked:  # The toy has no certificate, so the folder is told that it passed.
        manifest = folder.manifest | {"checked": [(bundle or toy()).digest]}
        (folder.path / "manifest.json").write_text(json.dumps(manifest))
    for number, rows in enumerate(episodes):
        rows.to_parquet(folder.path / "steps" / f"part-{number:05d}.parquet")
    return folder.path


def audited(path, *episodes, bundle=None, **keys):
    return report(folder_of(path, episodes, bundle, **keys), figures=False)


def noisy(variant=""):
    """A plant on which the assumptions cannot be known."""
    return {"plant": "analytic", "variant": variant, "options": {"noise": {"position": 0.01}}}
