"""The assumptions of a field bundle, which an episode's log decides with no ground truth."""

import numpy as np

from controllers.field_model import FieldConstants
from controllers.field_monitor import BOUNDS, FieldRun, bound_values
from controllers.sets import in_goal
from controllers.spec import Spec, spec_constants
from harness.audit.residuals import ModelVerdict
from harness.logfiles.step_reader import EpisodeLog

FIELD_COLUMNS = {
    "breach_sample": "Int64",
    **dict.fromkeys(("breach_x", "breach_y", "bounds_used"), "float64"),
    **{f"used_{name}": "float64" for name in BOUNDS},
}
"""What episodes.parquet holds of an episode under a field bundle, with the types."""


def field_run(log: EpisodeLog, period: float, suffix: str = "") -> FieldRun:
    """The seen poses and commands of a log, with the velocities whose names end in `suffix`."""
    states = [log["d"], log["e"], log[f"v{suffix}"], log[f"omega{suffix}"]]
    return FieldRun(np.column_stack(states), np.column_stack([log["a_v"], log["a_omega"]]), period)


def judge_field_model(log: EpisodeLog, spec: Spec) -> ModelVerdict:
    """Test an episode against the specification's bounds, and measure how much of each it used."""
    run, bounds = field_run(log, spec.model.sample_period), bound_values(spec)
    columns: dict[str, float] = {"bounds_used": run.share_used(bounds, *BOUNDS)}
    # The pose and the references are tested apart, so neither one's breach hides the other's use.
    of_pose = np.isin(BOUNDS, FieldConstants._fields)
    pose_only, references_only = np.where(of_pose, bounds, np.inf), np.where(of_pose, 1e9, bounds)
    for name, is_pose in zip(BOUNDS, of_pose, strict=True):
        columns[f"used_{name}"] = run.share_used(pose_only if is_pose else references_only, name)

    if breach := run.first_breach(bounds):
        k = breach.sample
        columns |= {"breach_sample": k, "breach_x": log["x"][k], "breach_y": log["y"][k]}
        return ModelVerdict([breach.cause], max(k - 1, 0), columns)
    # The model takes every command. A plant that gave up on the way left it, with no row to show.
    gave_up = log.last("outcome") == "fault" and not in_goal(
        spec_constants(spec), tuple(run.states[-1])
    )
    return ModelVerdict(["plant fault"] if gave_up else [], len(log) - 1, columns)
