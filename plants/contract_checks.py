"""The contract suite: what the runner relies on, checked by driving a plant for a few seconds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.config import dump_table, parse_toml
from controllers.base.errors import DebtgateError, InputError
from controllers.bundle import load_bundle
from controllers.field_monitor import FieldRun, bound_values
from controllers.geometry import wrap
from controllers.model import Motion, State, move
from plants import registry
from plants.contract import OBSERVED, Episode, Plant, goal_state, observe, observed_motion

_MOTION = ("x", "y", "theta", "v", "omega")
_EPISODE = Episode(
    seed=7, start=(-4.0, 2.0, -0.9, 0.0, 0.0), disturbance=lambda *_: (0, 0), horizon=10**4
)
_PUSH = 0.04, -0.03
_SECONDS = 1.5


class ContractError(DebtgateError):
    """A plant breaks the contract."""


def check_plant(
    plant: str | type[Plant],
    options: Mapping[str, Any] | None = None,
    bundle: str | Path = "reference",
    *,
    allow_motion: bool = False,
) -> list[str]:
    """Give a line for each clause that the plant keeps; raise `ContractError` at one it breaks.

    Args:
        plant: A plant's class, or its name as in a campaign file.
        options: The keys of its `options` table.
        bundle: The bundle whose specification it is given. A field bundle adds a clause.
        allow_motion: Leave to drive a real vehicle, which the suite does with no supervisor.
    """
    kind = registry.find_plant(plant) if isinstance(plant, str) else plant
    if not (isinstance(kind, type) and issubclass(kind, Plant)):
        raise InputError(f"plant: should be a name or a Plant subclass; got {plant!r:.60}")
    spec = load_bundle(bundle).spec
    subject = registry.build_plant(kind, spec, options or {}, Path(), kind.__name__, "options")
    traits = subject.traits
    if traits.physical and not allow_motion:
        raise InputError(
            f"{kind.__name__} is a real vehicle, and the suite would drive it a few metres "
            "unsupervised; clear the area and pass --allow-motion"
        )
    clauses: list[tuple[bool, Callable[[Plant], None]]] = [
        (True, _options),
        (True, _columns),
        (True, _idle),
        (True, _start),
        (True, _forward),
        (True, _turn),
        (traits.matched, _disturbance),
        (traits.repeatable, _repeat),
        (spec.field is not None, _references),
        (traits.exact, _field_model if spec.field else _model),
        (True, _trace),
        (True, _close),
    ]
    passed = []
    with subject:
        for clause in (clause for applies, clause in clauses if applies):
            claim = str(clause.__doc__).rstrip(".")
            try:
                clause(subject)
            except InputError:
                raise
            except Exception as error:
                cause = error if isinstance(error, ContractError) else repr(error)
                raise ContractError(f"{kind.__name__} fails '{claim}': {cause}") from error
            passed.append(claim)
    return passed


def _options(plant: Plant) -> None:
    """Resolved options survive being written as TOML and resolved again."""
    written = parse_toml(dump_table(plant.options), "options")
    again = registry.build_plant(
        type(plant), plant.spec, written, Path(), "TOML", "options"
    ).options
    _require(again == plant.options, f"{plant.options!r:.200} came back as {again!r:.200}")


def _columns(plant: Plant) -> None:
    """Columns have names of their own, and labels belong to columns."""
    names = [*OBSERVED, *plant.columns]
    _require(isinstance(plant.columns, tuple), f"columns is {plant.columns!r}, not a tuple")
    _require(len(set(names)) == len(names), f"a name occurs twice in {names}")
    _require(set(plant.labels) <= set(plant.columns), f"labels are given for {list(plant.labels)}")


def _idle(plant: Plant) -> None:
    """stop(), trace() and status() are safe before the first episode."""
    plant.stop()
    plant.trace()
    _require(isinstance(plant.status(), str), "status() should give text")
    plant.preflight()


def _start(plant: Plant) -> None:
    """An episode begins at rest, at its start's distance and bearing from the goal."""
    for start in (_EPISODE.start, (1.0, -5.0, 3.0, 0.0, 0.0)):
        (row,) = _drive(plant, replace(_EPISODE, start=start), 0.0, 0.0, seconds=0.0)
        found = _motion(plant, row) if plant.traits.matched else goal_state(row.tolist())
        wanted = start if plant.traits.matched else goal_state(observe(start))
        _require(np.allclose(found, wanted, rtol=0, atol=0.2), f"expected {wanted}, got {found}")


def _forward(plant: Plant) -> None:
    """A positive a_v drives it along its heading."""
    a_v = 0.6 * plant.spec.model.a_v[1]
    rows = _drive(plant, _EPISODE, a_v, 0.0)
    (x, y, theta, _, _), (x_end, y_end, _, v, _) = _motion(plant, rows[0]), _motion(plant, rows[-1])
    _about("v", v, a_v * _SECONDS)
    ahead = (x_end - x) * math.cos(theta) + (y_end - y) * math.sin(theta)
    _about("the distance covered ahead", ahead, a_v * _SECONDS**2 / 2)


def _turn(plant: Plant) -> None:
    """A positive a_omega turns it counter-clockwise."""
    a_omega = 0.5 * plant.spec.model.a_omega[1]
    rows = _drive(plant, _EPISODE, 0.0, a_omega)
    _, _, theta, _, _ = _motion(plant, rows[0])
    _, _, theta_end, _, omega = _motion(plant, rows[-1])
    _about("omega", omega, a_omega * _SECONDS)
    _about("the angle turned", wrap(theta_end - theta), a_omega * _SECONDS**2 / 2)


def _disturbance(plant: Plant) -> None:
    """It takes the episode's disturbance at every sample."""
    asked = []

    def push(k: int, state: State, a_v: float, a_omega: float) -> Sequence[float]:
        asked.append(k)
        return _PUSH

    pushed = _drive(plant, replace(_EPISODE, disturbance=push), 0.1, 0.1)
    _require(set(asked) >= set(range(len(pushed) - 1)), f"it asked only for samples {asked}")
    calm = _drive(plant, _EPISODE, 0.1, 0.1)
    _require(not np.array_equal(pushed, calm, equal_nan=True), "the disturbance had no effect")


def _repeat(plant: Plant) -> None:
    """An episode gives the same bits after any other, and on a new instance."""
    first = _drive(plant, _EPISODE, 0.2, 0.1)
    _drive(plant, replace(_EPISODE, seed=8, start=(2.0, 5.0, 1.0, 0.0, 0.0)), 0.1, -0.2)
    repeats = {"after another episode": _drive(plant, _EPISODE, 0.2, 0.1)}
    with type(plant)(plant.spec, plant.options) as fresh:
        repeats["on a new instance"] = _drive(fresh, _EPISODE, 0.2, 0.1)
    for when, rows in repeats.items():
        for k, column in np.argwhere(rows.view(np.int64) != first.view(np.int64))[:1]:
            name = (*OBSERVED, *plant.columns)[column]
            raise ContractError(f"{name} differs at sample {k} {when}")


def _model(plant: Plant) -> None:
    """It claims to be exact, and follows the paper's model."""
    episode = replace(_EPISODE, disturbance=lambda *_: _PUSH)
    motion = episode.start
    for k, row in enumerate(_drive(plant, episode, 0.2, 0.1)):
        error = np.abs(row[: len(OBSERVED)] - observe(motion)).max()
        _require(error < 1e-9, f"it is {error:.2g} from the model at sample {k}")
        motion = move(motion, 0.2 + _PUSH[0], 0.1 + _PUSH[1], plant.spec.model.sample_period)


def _references(plant: Plant) -> None:
    """Under a field bundle, its v and omega are references that integrate the commands."""
    model = plant.spec.model
    errors = np.abs(_field_run(plant).residuals[:, 2:]).max(axis=0)
    limits = model.disturbance_v, model.disturbance_omega
    for name, error, limit in zip(("v", "omega"), errors, limits, strict=True):
        _require(
            error <= limit + 1e-9,
            f"the rate of {name} is {error:.2g} from the command, and 'model.disturbance_{name}' "
            f"is {limit:g}; observe the reference, not the measured velocity",
        )


def _field_model(plant: Plant) -> None:
    """It claims to be exact, and keeps to the field model."""
    breach = _field_run(plant).first_breach(bound_values(plant.spec))
    _require(breach is None, f"it does not {breach}")


def _field_run(plant: Plant) -> FieldRun:
    command = 0.2, 0.1
    states = np.array([goal_state(row) for row in _drive(plant, _EPISODE, *command)])
    return FieldRun(states, np.tile(command, (len(states), 1)), plant.spec.model.sample_period)


def _trace(plant: Plant) -> None:
    """A trace has columns of one length, and no row is given twice."""
    plant.trace()
    _drive(plant, _EPISODE, 0.1, 0.0)
    first, second = dict(plant.trace()), dict(plant.trace())
    shapes = {np.shape(values) for values in first.values()}
    _require(len(shapes) <= 1 and all(len(s) == 1 for s in shapes), f"the shapes are {shapes}")
    repeated = (len(v) and np.array_equal(v, second.get(n, ()), True) for n, v in first.items())
    _require(not first or not all(repeated), "a second call gave the same rows")


def _close(plant: Plant) -> None:
    """stop() and close() are safe to repeat."""
    for call in (plant.stop, plant.stop, plant.close, plant.close, plant.stop):
        call()


def _drive(
    plant: Plant, episode: Episode, a_v: float, a_omega: float, seconds: float = _SECONDS
) -> Floats:
    """The observations under a constant command, each checked as it comes."""
    try:
        rows = [plant.reset(episode)]
        _check_observation(plant, rows[-1])
        for _ in range(round(seconds / plant.spec.model.sample_period)):
            rows.append(plant.step(a_v, a_omega))
            _check_observation(plant, rows[-1])
            _require(rows[-1] is not rows[-2], "step() gave the same object twice")
    finally:
        plant.stop()
    return np.array(rows, np.float64)


def _check_observation(plant: Plant, row: Sequence[float]) -> None:
    names = (*OBSERVED, *plant.columns)
    _require(len(row) == len(names), f"an observation has {len(row)} values for {names}")
    values = dict(zip(names, row, strict=True))
    for name, value in values.items():
        _require(isinstance(value, float | int), f"{name} is {value!r}, not a float")
        _require(name not in OBSERVED or math.isfinite(value), f"{name} is {value}")
    for name, texts in plant.labels.items():
        index = values[name]
        _require(math.isnan(index) or index in range(len(texts)), f"{name} has no label {index}")
    theta, d, e = values["theta"], values["d"], values["e"]
    _require(max(abs(theta), abs(e)) <= math.pi, f"theta = {theta} or e = {e} is outside ±pi")
    d_pose, e_pose, _, _ = goal_state(observe(observed_motion(row)))
    _require(
        abs(d - d_pose) + abs(wrap(e - e_pose)) < 1e-6,
        f"(d, e) = {d, e}, but x, y and theta put a goal at the origin at {d_pose, e_pose}",
    )


def _motion(plant: Plant, row: Floats) -> Motion:
    """The truth where the plant logs it, and else what it observed."""
    values = dict(zip((*OBSERVED, *plant.columns), row.tolist(), strict=True))
    known = all(math.isfinite(values.get(f"true_{name}", math.nan)) for name in _MOTION)
    x, y, theta, v, omega = (values[f"true_{name}" if known else name] for name in _MOTION)
    return x, y, theta, v, omega


def _about(what: str, found: float, ideal: float) -> None:
    """Loosely, as a real machine lags and slips. This catches wrong signs, units and periods."""
    _require(0.3 < found / ideal < 1.7, f"{what} is {found:.3g} where the model has {ideal:.3g}")


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise ContractError(cause)
