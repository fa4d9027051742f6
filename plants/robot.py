"""The `robot` plant: a node over ZeroMQ, on a real vehicle or on an emulator that it starts."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import msgspec
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from controllers.base.arrays import Floats
from controllers.base.config import Table, parse_table
from controllers.base.errors import DebtgateError, InputError
from controllers.geometry import goal_coordinates, wrap
from controllers.spec import Spec
from hw.link.client import Client, require_keys
from hw.link.driving_session import DrivingSession, Sample
from hw.link.protocol import MAX_POSE_AGE, SILENCE, VERSION, State, Terms
from hw.node.geofence import inside_polygon
from hw.node.safety import SETTLING, terms_disagreement
from hw.node.vehicle_file import Address, absolute_path
from plants.contract import Episode, Observation, Plant, PlantFault, Traits, observe
from plants.emulator.options import TRUTH, Emulation, EmulatorLaunch, Scene
from plants.emulator.process import EMULATORS, Emulator
from plants.robot_trace import tabulate_samples

_REFERENCES = ("v_ref", "omega_ref")
_EXTRAS = (*TRUTH, *_REFERENCES, "v_lateral")
_READYING = SETTLING + 3.0  # s
_LOCKSTEP_PATIENCE = 120.0  # s. Simulated time stands still meanwhile.


class RobotOptions(Emulation):
    """With `address`, a node that is already running. Without it, the other keys' emulator."""

    address: Address | None = None
    key: str | None = None
    """This client's secret key file."""
    node_key: str | None = None
    """The node's public key file."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.address is None:
            if self.key or self.node_key:
                raise ValueError("'key' and 'node_key' need an 'address'")
            return self
        require_keys(self.address, self.key, self.node_key)
        for name, default in Emulation(wall_clock=self.wall_clock):
            if getattr(self, name) != default:
                label = "; label a trial with 'trial.terrain'" if name == "terrain" else ""
                raise ValueError(f"{name!r} is for the emulator, but there is an 'address'{label}")
        return self

    @model_serializer(mode="wrap")
    def _what_applies(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """A real vehicle's record has none of the emulator's defaults."""
        unused = Emulation.model_fields if self.address else {}
        return {name: value for name, value in dump(self).items() if name not in unused}


class RobotPlant(Plant):
    """Positions are the map's, shifted so that the goal, at (goal_x, goal_y), is the origin."""

    Options = RobotOptions
    options: RobotOptions
    columns = (
        *("pose_age", "round_trip", "missed_deadline", "node_time", "goal_x", "goal_y"),
        *_EXTRAS,
        "emulated",
    )

    def __init__(self, spec: Spec, options: Table) -> None:
        super().__init__(spec, self.resolve(options, Path()))
        options, model = self.options, spec.model
        emulated = options.address is None
        self._lockstep = emulated and not options.wall_clock
        self.traits = Traits(matched=emulated, repeatable=self._lockstep, physical=not emulated)
        limits = model.a_v, model.a_omega, spec.domain.v, spec.domain.omega
        self._terms = Terms(model.sample_period, *limits, references=spec.field is not None)
        self._world = self._emulated_world() if emulated else None
        self._emulator: Emulator | None = None
        self._control: DrivingSession | None = None
        self._sample: Sample | None = None
        self._missed = 0
        self._tracing = threading.Lock()
        self._traced: DrivingSession | None = None

    @classmethod
    def resolve(cls, options: Table, folder: Path) -> Table:
        assert isinstance(options, RobotOptions)
        if options.address is None:
            return options.resolved(folder)
        keys = {"key": options.key, "node_key": options.node_key}
        paths = {name: str(absolute_path(folder, path)) for name, path in keys.items() if path}
        return options.model_copy(update=paths)

    def preflight(self) -> Sequence[str]:
        if self._world is not None:
            return ()  # Each `reset` brings a new emulated node, and checks it.
        control, state = self._connect(Scene())
        kind = "an EMULATED vehicle" if control.welcome.emulated else "a vehicle"
        secured = ", over CURVE" if self.options.key else ""
        x, y, theta, _, _ = state.motion
        return (
            f"link: {kind} at {control.client.address}{secured} agrees on protocol {VERSION}, "
            "period and limits",
            f"pose: steady at ({x:.2f}, {y:.2f}) heading {theta:+.2f} rad, "
            f"{1000 * state.pose_age:.0f} ms old",
        )

    def reset(self, episode: Episode) -> Observation:
        if any(episode.start[3:]):
            raise InputError("the robot starts at rest, so 'starts.v' and 'starts.omega' must be 0")
        control, state = self._connect(Scene(seed=episode.seed, pose=episode.start[:3]))
        self._episode, self._k, self._missed = episode, 0, 0
        if self._world is not None:
            self._goal = 0.0, 0.0
        else:
            (x, y, theta, _, _), (d, e) = state.motion, observe(episode.start)[3:5]
            ahead = x + d * math.cos(theta + e), y + d * math.sin(theta + e)
            self._goal = episode.map_goal or ahead
            if (fence := control.welcome.geofence) and not inside_polygon(fence, *self._goal):
                east, north = self._goal
                raise PlantFault(f"the goal, at ({east:.2f}, {north:.2f}), is outside the geofence")
        return self._observe(Sample(state, math.nan, False))

    def step(self, a_v: float, a_omega: float) -> Observation:
        assert self._control and self._sample, "step() needs a reset() first"
        delta_v = delta_omega = 0.0
        if self._world is not None:
            x, y, theta, v, omega = (self._sample.state.extras[name] for name in TRUTH)
            truth = *goal_coordinates(x, y, theta, 0.0, 0.0), v, omega
            delta_v, delta_omega = self._episode.disturbance(self._k, truth, a_v, a_omega)
        with _as_fault():
            disturbance = float(delta_v), float(delta_omega)
            sample = self._control.step(float(a_v), float(a_omega), disturbance)
        self._k += 1
        self._missed += sample.missed
        return self._observe(sample)

    def stop(self) -> None:
        control, self._control, self._sample = self._control, None, None
        if control is None:
            return
        with control.client:
            try:
                control.stop()
            except DebtgateError as error:
                self._end_emulator()
                raise PlantFault(
                    f"the stop is not confirmed, so check the robot: {error}"
                ) from None

    def close(self) -> None:
        try:
            with suppress(PlantFault):
                self.stop()
            if self._lockstep and self._emulator:
                EMULATORS.give_back(self._emulator)
                self._emulator = None
        finally:
            self._end_emulator()

    def trace(self) -> Mapping[str, Floats]:
        with self._tracing:
            if (control := self._traced) is None:
                return tabulate_samples((), ())
            samples = [control.samples.popleft() for _ in range(len(control.samples))]
        return tabulate_samples(samples, control.welcome.trace_columns)

    def describe(self) -> Mapping[str, object]:
        if self._traced is None:
            return {}
        welcome = self._traced.welcome
        return {
            "software": welcome.software,
            "protocol": welcome.version,
            "emulated": welcome.emulated,
            "terms": msgspec.to_builtins(welcome.terms),
            "settings": welcome.settings,
        }

    def status(self) -> str:
        if (sample := self._sample) is None:
            return ""
        link = f"{1000 * sample.round_trip:.0f} ms" if sample.round_trip >= 0 else "-"
        return f"pose {1000 * sample.state.pose_age:.0f} ms  link {link}  missed {self._missed}"

    def _emulated_world(self) -> EmulatorLaunch:
        terms = self._terms
        table = {
            "emulation": self.options.model_dump(include=set(Emulation.model_fields)),
            "period": terms.period,
            "limits": {"a_v": terms.a_v, "a_omega": terms.a_omega},
        }
        world = parse_table(EmulatorLaunch, table, "the emulator")
        offer = world.limits.offer(world.period, self.options.robot.chassis)
        if refusal := terms_disagreement(terms, offer):
            raise InputError(f"{refusal}; raise 'robot.max_speed' or 'robot.max_yaw_rate'")
        return world

    def _connect(self, scene: Scene) -> tuple[DrivingSession, State]:
        """A new connection, so that nothing of an earlier episode can be waiting in it."""
        self.stop()
        options = self.options
        with _as_fault():
            if self._world is None:
                key, node_key = (Path(n) if n else None for n in (options.key, options.node_key))
                client = Client(str(options.address), key, node_key)
            else:
                if self._emulator is None or not self._emulator.alive():
                    self._end_emulator()
                    self._emulator = EMULATORS.take()
                client = Client(self._emulator.stage(self._world, scene))
                client.alive = self._emulator.alive
            silence = max(MAX_POSE_AGE, 2 * SILENCE * self._terms.period)
            if self._lockstep:
                client.patience = silence = _LOCKSTEP_PATIENCE
            try:
                control = self._control = self._traced = DrivingSession(
                    client, self._terms, silence
                )
            except BaseException:
                client.close()
                raise
            state = control.ready(0.0 if self._lockstep else _READYING)
        if self._terms.references:
            _references(state)
            if not control.welcome.terms.references:
                raise PlantFault(
                    "the node does not promise exact velocity references ('references' in its "
                    "terms), which a bundle with a [field] table needs; update it"
                )
        return control, state

    def _observe(self, sample: Sample) -> Observation:
        self._sample = sample
        state, (goal_x, goal_y) = sample.state, self._goal
        x, y, theta, v, omega = state.motion
        if self._terms.references:
            v, omega = _references(state)
        true_x, true_y, *others = (state.extras.get(name, math.nan) for name in _EXTRAS)
        return (
            *observe((x - goal_x, y - goal_y, wrap(theta), v, omega)),
            state.pose_age,
            math.nan if self._lockstep else sample.round_trip,
            float(sample.missed),
            state.time,
            *(goal_x, goal_y, true_x - goal_x, true_y - goal_y, *others),
            float(self._traced is not None and self._traced.welcome.emulated),
        )

    def _end_emulator(self) -> None:
        emulator, self._emulator = self._emulator, None
        if emulator is not None:
            emulator.close()


def _references(state: State) -> tuple[float, float]:
    v, omega = (state.extras.get(name, math.nan) for name in _REFERENCES)
    if not math.isfinite(v + omega):
        raise PlantFault(
            "the node sends no velocity references ('v_ref' and 'omega_ref' in 'extras'), "
            "which a bundle with a [field] table needs"
        )
    return v, omega


@contextmanager
def _as_fault() -> Iterator[None]:
    try:
        yield
    except (InputError, PlantFault):
        raise
    except DebtgateError as error:
        raise PlantFault(str(error)) from None
