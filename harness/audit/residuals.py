"""How far a plant departs from the paper's model, sample by sample."""

from typing import NamedTuple

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.jit import jit
from controllers.field_monitor import ROUNDING
from controllers.geometry import wrap
from controllers.model import move
from controllers.spec import Spec
from harness.audit.switching import previous_rows
from harness.logfiles.step_reader import SLIPS, EpisodeLog


class Quantity(NamedTuple):
    label: str
    unit: str


class ModelVerdict(NamedTuple):
    """What an episode's log says of the bundle's model."""

    refuted_by: list[str]
    steps_inside: int
    """The steps that kept to the bounds; under a field bundle, those before the first breach."""
    columns: dict[str, float]
    """Further values for the episode's row."""


ERRORS = {
    "delta_v": Quantity("linear residual", "m/s²"),
    "delta_omega": Quantity("angular residual", "rad/s²"),
    "tracking_v": Quantity("speed tracking error", "m/s"),
    "tracking_omega": Quantity("yaw rate tracking error", "rad/s"),
    "lateral_slip": Quantity("lateral slip", "m/s"),
    "wheel_spin": Quantity("lengthwise slip", "m/s"),
    "wheel_slip": Quantity("wheel slip ratio", ""),
    "prediction_position": Quantity("one-step position error", "m"),
    "prediction_heading": Quantity("one-step heading error", "rad"),
    "estimation_position": Quantity("position estimation error", "m"),
    "estimation_heading": Quantity("heading estimation error", "rad"),
    "estimation_v": Quantity("speed estimation error", "m/s"),
    "estimation_omega": Quantity("yaw rate estimation error", "rad/s"),
}

_MOTION = ("x", "y", "theta", "v", "omega")


def allowed_errors(spec: Spec) -> dict[str, float]:
    """The most that the assumptions allow of each error in one sample, where they limit it."""
    model, period = spec.model, spec.model.sample_period
    residuals = {"delta_v": model.disturbance_v, "delta_omega": model.disturbance_omega}
    if spec.field:  # The rest are inside its drift and jitter, which no single sample decides.
        return residuals
    speed = max(map(abs, spec.domain.v)) + (max(map(abs, model.a_v)) + model.disturbance_v) * period
    drift = model.disturbance_v * period**2 / 2 + speed * model.disturbance_omega * period**3 / 6
    return {name: 0.0 for name in ERRORS if not name.startswith(("tracking", "wheel"))} | {
        **residuals,
        "prediction_position": drift,
        "prediction_heading": model.disturbance_omega * period**2 / 2,
    }


def judge_paper_model(sizes: dict[str, Floats], spec: Spec) -> ModelVerdict:
    """Which of an episode's `model_errors` exceed what the paper's model allows."""
    limits = allowed_errors(spec)
    beyond = {name: sizes[name] > limits[name] + ROUNDING for name in limits if name in sizes}
    measured = ~np.isnan(sizes["delta_v"] + sizes["delta_omega"])
    inside = np.count_nonzero(measured & ~beyond["delta_v"] & ~beyond["delta_omega"])
    refuted_by = [ERRORS[name].label for name, rows in beyond.items() if rows.any()]
    return ModelVerdict(refuted_by, int(inside), {})


def mean_disturbance(
    log: EpisodeLog, period: float, references: bool = False
) -> tuple[Floats, Floats]:
    """The mean acceleration beyond the command (δ_v, δ_ω), over the step that ended at each row.

    It is the body's, or with `references` that of the references which a field bundle sees.
    """
    v, omega = (log[name] if references else log.truth(name) for name in ("v", "omega"))
    return (
        (v - previous_rows(v)) / period - previous_rows(log["a_v"]),
        (omega - previous_rows(omega)) / period - previous_rows(log["a_omega"]),
    )


def model_errors(log: EpisodeLog, spec: Spec) -> dict[str, Floats]:
    """The size, at each row, of those of the `ERRORS` that this log can show; else NaN."""
    period, references = spec.model.sample_period, spec.field is not None
    true = np.array([log.truth(name) for name in _MOTION])
    found = {}
    found["delta_v"], found["delta_omega"] = mean_disturbance(log, period, references)
    position, heading = _prediction_errors(true, log["a_v"], log["a_omega"], period)
    found |= {"prediction_position": position, "prediction_heading": heading}
    if "v_lateral" in log:
        found["lateral_slip"] = log["v_lateral"]
    if "v_slip" in log:
        found["wheel_spin"] = log["v_slip"]
    if all(name in log for name in SLIPS):
        found["wheel_slip"] = np.abs([log[name] for name in SLIPS]).mean(axis=0)
    missed = {name: log[name] - log.truth(name) for name in _MOTION if f"true_{name}" in log}
    if "x" in missed:
        found["estimation_position"] = np.hypot(missed["x"], missed.get("y", 0.0))
    if "theta" in missed:
        found["estimation_heading"] = (missed["theta"] + np.pi) % (2 * np.pi) - np.pi
    for name in ("v", "omega"):
        if name in missed:
            found[f"{'tracking' if references else 'estimation'}_{name}"] = missed[name]
        if f"{name}_ref" in log and not references:
            found[f"tracking_{name}"] = log.truth(name) - log[f"{name}_ref"]
    return {name: np.abs(values) for name, values in found.items()}


@jit
def _prediction_errors(
    motion: Floats, a_v: Floats, a_omega: Floats, period: float
) -> tuple[Floats, Floats]:
    """Each pose against the undisturbed model's step from the row before."""
    x, y, theta, v, omega = motion[0], motion[1], motion[2], motion[3], motion[4]
    position, heading = np.full(len(x), np.nan), np.full(len(x), np.nan)
    for k in range(len(x) - 1):
        model = move((x[k], y[k], theta[k], v[k], omega[k]), a_v[k], a_omega[k], period)
        position[k + 1] = np.hypot(x[k + 1] - model[0], y[k + 1] - model[1])
        heading[k + 1] = wrap(theta[k + 1] - model[2])
    return position, heading
