"""The vehicle's values, and the URDF written from them."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controllers.base.config import Table, load_table, parse_table, read_toml
from controllers.base.errors import InputError
from controllers.base.textfiles import user_path
from hw.wheel_control import FAST, PERIOD, WHEELS, Chassis, Gains
from plants.bullet.ground import Ground

GRAVITY = 9.81

_DEFAULT = read_toml(Path(__file__).with_name("robot.toml"))

Length = Annotated[float, Field(ge=0.01, le=20)]
Amount = Annotated[float, Field(gt=0, le=1e8)]
Rate = Annotated[float, Field(ge=0.01, le=10)]


class VehicleSpec(Table):
    """A box on four driven wheels. robot.toml holds the defaults and says what each key means."""

    format_version: Literal[1] = 1
    source: str = "Assumed."
    file: str | None = None
    """A TOML file of these keys. Those given beside it replace the file's."""
    mass: Amount = _DEFAULT["mass"]
    length: Length = _DEFAULT["length"]
    width: Length = _DEFAULT["width"]
    height: Length = _DEFAULT["height"]
    centre_height: Annotated[float, Field(ge=0, le=20)] = _DEFAULT["centre_height"]
    track: Length = _DEFAULT["track"]
    wheelbase: Length = _DEFAULT["wheelbase"]
    wheel_radius: Length = _DEFAULT["wheel_radius"]
    wheel_width: Length = _DEFAULT["wheel_width"]
    wheel_mass: Amount = _DEFAULT["wheel_mass"]
    wheel_inertia: Amount = _DEFAULT["wheel_inertia"]
    contact_stiffness: Amount = _DEFAULT["contact_stiffness"]
    contact_damping: Amount = _DEFAULT["contact_damping"]
    tyre_stiffness: Amount = _DEFAULT["tyre_stiffness"]
    tyre_damping: Amount = _DEFAULT["tyre_damping"]
    max_torque: Amount = _DEFAULT["max_torque"]
    max_speed: Rate = _DEFAULT["max_speed"]
    max_yaw_rate: Rate = _DEFAULT["max_yaw_rate"]
    braking: Rate = _DEFAULT["braking"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file is not None:
            return self  # Its values are not all known until `resolved`.
        if self.body_mass <= 0:
            raise ValueError(f"mass {self.mass:g} must be more than four times wheel_mass")
        if self.sag > self.wheel_radius / 2:
            raise ValueError(f"the wheels would sink {self.sag:.2g} m; raise contact_stiffness")
        # Tyre forces are explicit in time: a lighter wheel would chatter, and look like slip.
        least = 2 * PERIOD * self._impedance * self.wheel_radius**2
        if self.wheel_inertia < least:
            raise ValueError(
                f"wheel_inertia {self.wheel_inertia:g} is unstable on this tyre at 1 kHz; "
                f"raise it above {least:.3g}, or lower tyre_damping and tyre_stiffness"
            )
        return self

    def resolved(self, folder: Path = Path()) -> Self:
        """The same robot with its `file` read in."""
        if self.file is None:
            return self
        path = user_path(self.file.strip(), folder)
        read = load_table(VehicleSpec, path)
        if not read.model_fields_set:
            raise InputError(f"{path}: has no keys; leave out 'file' for the default robot")
        if read.file is not None:
            raise InputError(f"{path}: 'file': a robot's file cannot name another")
        given = self.model_dump(exclude_unset=True, exclude={"file"})
        return parse_table(type(self), read.model_dump() | given, f"{path} with the keys beside it")

    @property
    def body_mass(self) -> float:
        return self.mass - 4 * self.wheel_mass

    @property
    def sag(self) -> float:
        """How far [m] the weight presses each wheel into level ground."""
        return self.mass * GRAVITY / (4 * self.contact_stiffness)

    @property
    def ride_height(self) -> float:
        """The height [m] of the body's centre at rest on level ground."""
        return self.centre_height + self.wheel_radius - self.sag

    @property
    def hubs(self) -> list[tuple[float, float, float]]:
        """Each wheel's centre in the body frame: x forward, y left, z up."""
        x, y, z = self.wheelbase / 2, self.track / 2, -self.centre_height
        return [(x, y, z), (x, -y, z), (-x, y, z), (-x, -y, z)]

    @property
    def body_inertia(self) -> tuple[float, float, float]:
        x, y, z = (self.body_mass * side**2 / 12 for side in (self.length, self.width, self.height))
        return y + z, x + z, x + y

    @property
    def chassis(self) -> Chassis:
        """What the tracking loop is told."""
        wheels = 2 * self.wheel_inertia + self.wheel_mass * (self.wheelbase**2 + self.track**2)
        shared = self.model_dump(include=set(Chassis.__annotations__))
        return Chassis(yaw_inertia=self.body_inertia[2] + wheels, **shared)

    @property
    def gains(self) -> Gains:
        """`FAST`, lowered where the body answers its tyres sooner than the default one does.

        A light vehicle would otherwise shake under gains that suit six tonnes.
        """
        speed, yaw = (
            min(1.0, ours / default)
            for ours, default in zip(self._sluggishness, VehicleSpec()._sluggishness, strict=True)
        )
        lowered = {"speed_p": speed, "speed_i": speed, "yaw_p": yaw, "yaw_i": yaw}
        return FAST.model_copy(update={k: getattr(FAST, k) * share for k, share in lowered.items()})

    @property
    def _impedance(self) -> float:
        """A tyre's force [N] after one step of sliding at 1 m/s."""
        return self.tyre_damping + PERIOD * self.tyre_stiffness

    @property
    def _sluggishness(self) -> tuple[float, float]:
        turning = self.chassis.yaw_inertia / self.track**2
        return self.mass / self._impedance, turning / self._impedance

    def urdf(self) -> str:
        """The model. Wheels collide as spheres, which touch a plane at one steady point."""
        spin, radius = self.wheel_inertia, self.wheel_radius
        wheels = "".join(
            f"""
  <link name="{name}">
    {_inertial(self.wheel_mass, (spin / 2, spin, spin / 2))}
    <collision><geometry><sphere radius="{radius}"/></geometry></collision>
    <visual>
      <origin rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="{radius}" length="{self.wheel_width}"/></geometry>
      <material name="rubber"><color rgba="0.13 0.13 0.14 1"/></material>
    </visual>
  </link>
  <joint name="{name}_axle" type="continuous">
    <parent link="body"/><child link="{name}"/><origin xyz="{x} {y} {z}"/><axis xyz="0 1 0"/>
  </joint>"""
            for name, (x, y, z) in zip(WHEELS, self.hubs, strict=True)
        )
        return f"""<robot name="skid_steer">
  <link name="body">
    {_inertial(self.body_mass, self.body_inertia)}
    <visual>
      <geometry><box size="{self.length} {self.width} {self.height}"/></geometry>
      <material name="paint"><color rgba="0.95 0.75 0.2 1"/></material>
    </visual>
    <visual>
      <origin xyz="{self.length / 3} 0 {self.height / 2}"/>
      <geometry><box size="{self.length / 5} {self.width * 0.8} {self.height / 2}"/></geometry>
      <material name="paint"/>
    </visual>
  </link>{wheels}
</robot>
"""


class RobotOnGround(Ground):
    """The options that every plant with this vehicle in it shares."""

    robot: VehicleSpec = VehicleSpec()

    def resolved(self, folder: Path = Path()) -> Self:
        """The same with the files of the terrains and of the robot read in."""
        return super().resolved(folder).model_copy(update={"robot": self.robot.resolved(folder)})


def _inertial(mass: float, moments: tuple[float, float, float]) -> str:
    x, y, z = moments
    inertia = f'<inertia ixx="{x}" iyy="{y}" izz="{z}" ixy="0" ixz="0" iyz="0"/>'
    return f'<inertial><mass value="{mass}"/>{inertia}</inertial>'
