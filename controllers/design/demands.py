"""What a data sheet says of a robot and its task, and the ways to ask for less."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from controllers.base.config import Table
from controllers.spec import FieldBounds

_Rate = Annotated[float, Field(ge=0.05, le=50)]
_Residual = Annotated[float, Field(ge=0, le=50)]

UNITS = {
    "range": "m", "speed": "m/s", "yaw_rate": "rad/s", "accel": "m/s²", "turn_accel": "rad/s²",
    "goal": "m", "period": "s", "disturbance": "m/s² and rad/s²",
}  # fmt: skip


class Demands(Table):
    """The arguments of `design`, in the units of `UNITS`."""

    range: Annotated[float, Field(gt=0, le=1000)]
    speed: _Rate
    yaw_rate: _Rate
    accel: _Rate
    turn_accel: _Rate
    goal: Annotated[float, Field(ge=0.02)]
    period: Annotated[float, Field(ge=0.001, le=0.5)]
    disturbance: _Residual
    field: FieldBounds | None = None

    @model_validator(mode="after")
    def _goal_lies_in_range(self) -> Self:
        if self.goal > self.range / 2:
            raise ValueError(
                f"'goal' = {self.goal:g} m must be at most half of 'range' = {self.range:g} m"
            )
        return self


# In the order in which a user can give way: by a setting first, and by another robot last.
_EASIER: tuple[dict[str, float], ...] = (
    {"goal": 2}, {"speed": 0.5}, {"yaw_rate": 0.5}, {"period": 0.5}, {"range": 0.5}, {"range": 2},
    {"disturbance": 0.5}, {"accel": 2}, {"turn_accel": 2}, {"yaw_rate": 2}, {"speed": 2},
)  # fmt: skip
_TOGETHER = {"goal": 2, "speed": 0.5, "disturbance": 0.5}


def relaxations(demands: Demands) -> Iterator[Demands]:
    """Easier demands: each alone by a factor of up to 8, three together, and each by up to 32."""
    for powers, group in (((1, 2, 3), _EASIER), ((1, 2, 3), (_TOGETHER,)), ((4, 5), _EASIER)):
        for power, factors in itertools.product(powers, group):
            eased = {key: rounded(getattr(demands, key) * f**power) for key, f in factors.items()}
            try:
                easier = Demands.model_validate(dict(demands) | eased)
            except ValueError:
                continue
            if easier != demands:
                yield easier


def rounded(value: float, digits: int = 3) -> float:
    """To this many significant digits."""
    return float(f"{value:.{digits}g}")
