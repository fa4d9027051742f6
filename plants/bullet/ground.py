"""Terrains as data, and the ground laid out from them: a base, patches and a slope."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controllers.base.config import NonNegative, Range, Table, load_table
from controllers.base.errors import suggest_choice
from controllers.base.textfiles import user_path

GOAL_COLOUR = "#2e9e5b"
SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("terrains/*.toml"))}


class FirmGround(Table):
    """Ground that does not yield. Pacejka's D, B, C and E, and resistance as a share of load."""

    friction: Annotated[float, Field(ge=0.001, le=3)]
    stiffness: Annotated[float, Field(ge=0.1, le=100)]
    shape: Annotated[float, Field(ge=1, le=2)]
    curvature: Annotated[float, Field(ge=-10, le=1)]
    rolling_resistance: Annotated[float, Field(ge=0, le=1)]


class SoftSoil(Table):
    """Ground that yields. Janosi and Hanamoto's c, φ and K, and Bekker's n, k_c and k_φ."""

    cohesion: NonNegative
    friction_angle: Annotated[float, Field(ge=0.01, le=1.2)]
    shear_modulus: Annotated[float, Field(ge=0.001, le=0.5)]
    sinkage_exponent: Annotated[float, Field(ge=0.1, le=2)]
    cohesive_modulus: NonNegative
    frictional_modulus: Annotated[float, Field(ge=1e4)]


class Terrain(Table):
    """One kind of ground, in SI units and radians."""

    format_version: Literal[1] = 1
    source: str = "Assumed."
    colour: Annotated[str, Field(pattern="^#[0-9a-fA-F]{6}$")] = "#8c8c8c"
    firm: FirmGround | None = None
    soil: SoftSoil | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if (self.firm is None) == (self.soil is None):
            raise ValueError("a terrain needs either a [firm] table or a [soil] table")
        return self


class Patch(Table):
    """A rectangle of another terrain, in the frame whose origin is the goal."""

    terrain: str
    x: Range
    y: Range


class Slope(Table):
    """The whole ground plane's tilt. Positions and headings are measured in that plane."""

    angle: Annotated[float, Field(ge=-0.8, le=0.8)] = 0.0
    uphill: float = 0.0
    """The heading that climbs."""


class Ground(Table):
    """A terrain is named by a key of `terrains`, a shipped name, or the path of a TOML file."""

    terrain: str = "asphalt"
    patches: Annotated[tuple[Patch, ...], Field(max_length=256)] = ()
    """Later ones lie on top."""
    slope: Slope = Slope()
    terrains: dict[str, Terrain] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _known(self) -> Self:
        used = {f"patches[{i}].terrain": patch.terrain for i, patch in enumerate(self.patches)}
        for key, name in {"terrain": self.terrain, **used}.items():
            if not (name in self.terrains or _is_file(name) or _shipped_name(name) in SHIPPED):
                known = suggest_choice(name, [*self.terrains, *SHIPPED])
                raise ValueError(
                    f"'{key}' is {name!r:.60}, neither known nor a .toml file; {known}"
                )
        return self

    @property
    def names(self) -> list[str]:
        """The terrains in use, each once, beginning with the base."""
        return list(dict.fromkeys([self.terrain, *(patch.terrain for patch in self.patches)]))

    @property
    def labels(self) -> list[str]:
        """What logs call each of `names`."""
        return [_label(name) for name in self.names]

    @property
    def down(self) -> tuple[float, float, float]:
        """The direction of gravity in the ground's frame."""
        angle, uphill = self.slope.angle, self.slope.uphill
        along = -math.sin(angle)
        return along * math.cos(uphill), along * math.sin(uphill), -math.cos(angle)

    def layers(self, x: float, y: float, reach: float) -> Iterator[tuple[str, Range, Range]]:
        """The colour and extent of the base and each patch, within `reach` of (x, y) each way."""
        whole = Patch(terrain=self.terrain, x=(x - reach, x + reach), y=(y - reach, y + reach))
        for patch in (whole, *self.patches):
            xs = max(patch.x[0], whole.x[0]), min(patch.x[1], whole.x[1])
            ys = max(patch.y[0], whole.y[0]), min(patch.y[1], whole.y[1])
            if xs[0] < xs[1] and ys[0] < ys[1]:
                yield self.terrains[patch.terrain].colour, xs, ys

    def resolved(self, folder: Path = Path()) -> Self:
        """The same ground with every terrain in use read into `terrains`."""
        read = {name: _read(name, folder) for name in self.names if name not in self.terrains}
        return self.model_copy(update={"terrains": self.terrains | read})


def _is_file(name: str) -> bool:
    return name.strip().lower().endswith(".toml")


def _shipped_name(name: str) -> str:
    return re.sub("[ -]", "_", name.strip().lower())


def _label(name: str) -> str:
    if _is_file(name):
        return Path(name).stem
    return _shipped_name(name) if _shipped_name(name) in SHIPPED else name


def _read(name: str, folder: Path) -> Terrain:
    if _is_file(name):
        return load_table(Terrain, user_path(name.strip(), folder))
    return load_table(Terrain, SHIPPED[_shipped_name(name)])
