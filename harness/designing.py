"""From a data sheet to a specification file."""

import os
from pathlib import Path

import numpy as np

from controllers.base.config import dump_table, parse_table
from controllers.base.errors import InputError
from controllers.design import search
from controllers.design.demands import UNITS, Demands, rounded
from controllers.spec import Spec, load_spec
from harness.arguments import path_argument
from harness.certificates import progress_notes


def design(
    *, range: float, speed: float, yaw_rate: float, accel: float, turn_accel: float, goal: float,
    period: float | None = None, disturbance: float | None = None,
    field: Spec | str | Path | None = None, out: str | Path | None = None,
) -> search.Design:  # fmt: skip
    """Search for a robot's gains and grids, or raise `CertificateError` naming a demand to relax.

    Args:
        range: The farthest that the robot gets from its goal [m].
        speed: Its top speed [m/s].
        yaw_rate: Its top yaw rate [rad/s].
        accel: The most that it speeds up or brakes [m/s²].
        turn_accel: Its top yaw acceleration [rad/s²].
        goal: The goal's radius [m].
        period: The sample period [s]. By default that of `field`, or 0.05.
        disturbance: The bound on both residual accelerations [m/s², rad/s²]. By default the larger
            one of `field`, or a tenth of the lower acceleration, up to 0.05.
        field: A specification whose `[field]` table the robot keeps to, as `identify` writes it.
        out: A new file for the specification. By default none is saved.

    Returns:
        The `spec`, and its `handoff_coverage`: the share of the domain where a handoff is safe.
    """
    given = {
        "range": range, "speed": speed, "yaw_rate": yaw_rate, "accel": accel,
        "turn_accel": turn_accel, "goal": goal, "period": period, "disturbance": disturbance,
    }  # fmt: skip
    path = None if out is None else _new_file(path_argument("out", out))
    demands = _demands(given, field)
    found = search.design(demands, progress_notes())
    if path:
        flags = " ".join(f"--{key.replace('_', '-')} {getattr(demands, key):g}" for key in UNITS)
        flags += " --field SPEC" if demands.field else ""
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(f"# debtgate design {flags}\n\n{dump_table(found.spec)}")
    return found


def _demands(given: dict[str, float | None], field: Spec | str | Path | None) -> Demands:
    stated = {key: _plain(value) for key, value in given.items() if value is not None}
    demands = parse_table(Demands, {"period": 0.05, "disturbance": 0.0} | stated, "design")
    weakest = min(demands.accel, demands.turn_accel)
    defaults: dict[str, object] = {"disturbance": rounded(min(weakest / 10, 0.05))}
    if field is not None:
        measured = load_spec(field)
        if measured.field is None:
            name = "field" if isinstance(field, Spec) else field
            raise InputError(f"{name}: has no [field] table; 'debtgate identify' writes one")
        model = measured.model
        if demands.period != model.sample_period and "period" in stated:
            raise InputError(
                f"design: 'period' = {demands.period:g} s, but the bounds in [field] are for "
                f"{model.sample_period:g} s; leave it out, or identify them at this period"
            )
        defaults = {
            "field": measured.field,
            "period": model.sample_period,
            "disturbance": max(model.disturbance_v, model.disturbance_omega),
        }
    return parse_table(Demands, dict(demands) | defaults | stated, "design")


def _plain(value: object) -> object:
    """NumPy's numbers as Python's."""
    return value.item() if isinstance(value, np.generic) else value


def _new_file(path: Path) -> Path:
    """Fail now, and not after the search."""
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already; name a new file")
    parent = next(parent for parent in path.resolve().parents if parent.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"{path}: cannot be made, because {parent} is not a writable folder")
    return path
