"""The `bullet` plant: the simulated vehicle and its wheel controller, as a `Plant`."""

import math
from itertools import combinations
from pathlib import Path
from typing import Literal

from controllers.base.config import Table
from controllers.base.errors import InputError
from controllers.geometry import wrap
from controllers.model import Motion
from controllers.spec import Spec
from hw.wheel_control import LATE, PERIOD, WHEELS, Gains, WheelController
from plants.bullet.live_view import LiveView
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import RobotOnGround
from plants.contract import Episode, Observation, Plant, PlantFault, Traits, goal_state, observe
from plants.sensors import Noise, Sensors

_RUN_UP = 0.3  # m/s² and rad/s², to a start that is not at rest
_SETTLING = 1.0  # s
_REHEARSALS = 3
_START_TOLERANCE = 0.05  # m, rad, m/s and rad/s


class BulletOptions(RobotOnGround):
    """The keys of a `bullet` plant in a campaign; docs/bullet.md explains each."""

    noise: Noise = Noise()
    feedback: Literal["fast", "late"] = "fast"
    """What the tracking loop gets: true velocities at 1 kHz, or the sensors' once a sample."""
    gains: Gains | None = None
    view: bool = False

    @property
    def tuning(self) -> Gains:
        """The gains that suit this feedback and robot, with those given in `gains` over them."""
        suited = LATE if self.feedback == "late" else self.robot.gains
        given = self.gains.model_dump(exclude_unset=True) if self.gains else {}
        return suited.model_copy(update=given)


class BulletPlant(Plant):
    """A skid-steer that slips. It is not the paper's model, so only a field bundle covers it."""

    Options = BulletOptions
    options: BulletOptions
    columns = (
        *("true_x", "true_y", "true_theta", "true_v", "true_omega", "v_ref", "omega_ref"),
        *("v_lateral", "v_slip"),
        *(f"{name}_{wheel}" for name in ("wheel_speed", "slip", "torque") for wheel in WHEELS),
        "terrain",
    )

    def __init__(self, spec: Spec, options: Table) -> None:
        super().__init__(spec, self.resolve(options, Path()))
        self.traits = Traits(batch=3)  # A longer last task would leave the other workers idle.
        period = spec.model.sample_period
        self._steps = round(period / PERIOD)
        if not math.isclose(self._steps * PERIOD, period):
            raise InputError(f"'model.sample_period': {period:g} s is not whole milliseconds")
        self._kinds = self.options.labels
        kinds = sorted(set(self._kinds))
        texts = [*kinds, *(f"{a}+{b}" for a, b in combinations(kinds, 2))]
        self.labels = {"terrain": texts}
        self._codes = {text: float(index) for index, text in enumerate(texts)}
        self._vehicle: Vehicle | None = None
        self._view: LiveView | None = None

    @classmethod
    def resolve(cls, options: Table, folder: Path) -> Table:
        assert isinstance(options, BulletOptions)
        options = options.resolved(folder)
        return options.model_copy(update={"gains": options.gains and options.tuning})

    def reset(self, episode: Episode) -> Observation:
        options = self.options
        if options.view and self._view is None:
            self._view = LiveView(options.robot, options, self.spec)
        vehicle = self._vehicle = self._vehicle or Vehicle(options.robot, options)
        self._controller = self._bring_to(vehicle, episode.start)
        self._controller.tune(options.tuning)
        self._controller.keep_references(self.spec.field is not None)
        self._disturbance, self._k = episode.disturbance, 0
        self._sensors = Sensors(options.noise, episode.seed, self._steps, vehicle.motion)
        return self._observe(vehicle)

    def step(self, a_v: float, a_omega: float) -> Observation:
        vehicle, controller, lead = self._vehicle, self._controller, self._sensors.lead
        assert vehicle is not None, "step() needs a reset() first"
        state = goal_state(observe(vehicle.motion))
        vehicle.disturb(*self._disturbance(self._k, state, a_v, a_omega))
        controller.hold(a_v, a_omega)
        sensed = self._sensed if self.options.feedback == "late" else None
        vehicle.drive(controller, self._steps - lead, sensed)
        self._sensors.capture(vehicle.motion)
        if lead:
            vehicle.drive(controller, lead, sensed)
        vehicle.check()
        self._k += 1
        return self._observe(vehicle)

    def close(self) -> None:
        for resource in (self._vehicle, self._view):
            if resource is not None:
                resource.close()
        self._vehicle = self._view = None

    def _observe(self, vehicle: Vehicle) -> Observation:
        x, y, theta, v, omega = self._sensors.read(self._k)
        self._sensed, references = (v, omega), self._controller.reference
        if self._view is not None:
            self._view.show(vehicle.position, vehicle.quat_xyzw)
        under = sorted({self._kinds[surface] for surface in vehicle.under})
        motion, wheel_speeds = vehicle.motion, vehicle.wheel_speeds
        *_, true_v, _ = motion
        return (
            *observe((x, y, theta, *(references if self.spec.field else self._sensed))),
            *motion,
            *references,
            vehicle.v_lateral,
            vehicle.robot.wheel_radius * sum(wheel_speeds) / 4 - true_v,
            *wheel_speeds,
            *vehicle.slips,
            *vehicle.torques,
            self._codes["+".join(under[:2])],
        )

    def _bring_to(self, vehicle: Vehicle, start: Motion) -> WheelController:
        """Drive the vehicle into its start, since nothing may set its velocity.

        A run-up, or settling on a slope, moves it. It is then done again from a pose that
        allows for that movement.
        """
        x, y, theta, v, omega = start
        target = complex(x, y)
        place, heading = target, theta
        ramp = math.ceil(max(abs(v), abs(omega)) / _RUN_UP / PERIOD)
        for _ in range(_REHEARSALS):
            vehicle.place(place.real, place.imag, heading)
            controller = WheelController(vehicle.robot.chassis, vehicle.robot.gains)
            if not ramp and not self.options.slope.angle:
                # v = 0 is the edge of a cell, so even 1e-10 of settling can change a decision.
                return controller
            if ramp:
                controller.hold(v / (ramp * PERIOD), omega / (ramp * PERIOD))
                vehicle.drive(controller, ramp)
            controller.hold(0.0, 0.0)
            vehicle.drive(controller, round(_SETTLING / PERIOD))
            vehicle.check()
            x, y, reached, speed, yaw_rate = vehicle.motion
            turn = wrap(theta - reached)
            if abs(complex(x, y) - target) + abs(turn) < 1e-6:
                break
            place = target + (place - complex(x, y)) * complex(math.cos(turn), math.sin(turn))
            heading += turn
        miss = max(map(abs, (complex(x, y) - target, turn, speed - v, yaw_rate - omega)))
        if miss > _START_TOLERANCE:
            raise PlantFault("the robot lacks the grip, torque or speed to hold its start")
        return controller
