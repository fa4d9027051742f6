"""The Plant contract: all that the runner knows about what it drives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import ClassVar, Self

from controllers.base.arrays import Floats
from controllers.base.config import Table
from controllers.base.errors import DebtgateError
from controllers.geometry import goal_coordinates
from controllers.model import Motion, State
from controllers.spec import Spec

OBSERVED = ("x", "y", "theta", "d", "e", "v", "omega")

Observation = Sequence[float]
"""The values of `OBSERVED`, then of the plant's `columns`, as Python floats. NaN is logged as
null. Callers keep the sequence, so a plant returns a new one each time. Positions are in a frame
whose origin is the goal. Under a field bundle, v and omega are the velocity references."""

goal_state: Callable[[Observation], State] = itemgetter(
    *map(OBSERVED.index, ("d", "e", "v", "omega"))
)
"""What the supervisor reads of an observation: distance, bearing, speed and yaw rate."""

observed_motion: Callable[[Observation], Motion] = itemgetter(
    *map(OBSERVED.index, ("x", "y", "theta", "v", "omega"))
)
"""The pose and velocities of an observation."""

Disturbance = Callable[[int, State, float, float], Sequence[float]]
"""(k, true state, a_v, a_omega) -> (δ_v [m/s²], δ_ω [rad/s²]), held over sample k."""


class PlantFault(DebtgateError):
    """The plant's state is invalid. The episode ends as `fault` with this message as reason."""


@dataclass(frozen=True)
class Episode:
    """What a seed fixes. It is the same for every arm and plant."""

    seed: int
    start: Motion
    """In a frame whose origin is the goal. A plant that cannot choose where it starts places the
    goal instead, at this start's distance and bearing."""
    disturbance: Disturbance
    horizon: int
    """The most samples that the episode can last."""
    map_goal: tuple[float, float] | None = None
    """A goal in the vehicle's own map, which replaces `start`. Never given to a matched plant."""


@dataclass(frozen=True)
class Traits:
    """What the harness may assume about a plant. The defaults suit a simulator."""

    exact: bool = False
    """It is the bundle's own model: the paper's with its state reported exactly, or under a field
    bundle the field model."""
    matched: bool = True
    """It takes its start and disturbance from the `Episode`."""
    repeatable: bool = True
    """An episode run again gives the same log. Otherwise episodes run one at a time in the main
    process, are journalled as they go, and are kept when interrupted."""
    physical: bool = False
    """It moves a real vehicle, so an operator must confirm each episode."""
    batch: int = 8
    """How many episodes are worth one task and one log file: more for a faster plant."""


class Plant(ABC):
    """A system that takes one acceleration command each sample.

    The runner calls `reset`, then `step` once a sample, and `stop` however the episode ends.
    Constructing a plant only validates and stores. It opens nothing until `preflight` or `reset`.
    """

    Options: ClassVar[type[Table]] = Table
    """The keys of this plant's `options` table in a campaign file."""

    columns: tuple[str, ...] = ()
    """Further values in each observation, which become columns of the step log."""

    labels: Mapping[str, Sequence[str]] = {}
    """For each column that holds text, the texts; the observation carries the index."""

    traits = Traits()

    def __init__(self, spec: Spec, options: Table) -> None:
        self.spec = spec
        self.options = options

    @classmethod
    def resolve(cls, options: Table, folder: Path) -> Table:
        """The options with the files that they name, relative to `folder`, read in.

        The result goes into the resolved campaign and to workers that share no disk.
        """
        return options

    def preflight(self) -> Sequence[str]:
        """Before a field trial: a line for each check that passed, or raise `PlantFault`."""
        return ()

    def describe(self) -> Mapping[str, object]:
        """After `preflight`: the machine's settings and the like, which a trial stores as JSON."""
        return {}

    @abstractmethod
    def reset(self, episode: Episode) -> Observation:
        """Begin an episode and observe sample 0. Nothing moves until `step`, however late."""

    @abstractmethod
    def step(self, a_v: float, a_omega: float) -> Observation:
        """Hold a command for one sample and observe the next, or raise `PlantFault`.

        Args:
            a_v: The linear acceleration [m/s²], positive forwards.
            a_omega: The angular acceleration [rad/s²], positive counter-clockwise.
        """

    def stop(self) -> None:  # noqa: B027
        """End the episode and bring the machine to rest. Safe to call at any time."""

    def close(self) -> None:  # noqa: B027
        """Release processes, sockets and windows. Safe to call twice."""

    def trace(self) -> Mapping[str, Floats]:
        """Columns of the fast inner loop since the last call. Another thread may call this."""
        return {}

    def status(self) -> str:
        """A few words for a field trial's status line. Another thread calls this."""
        return ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def observe(motion: Motion, goal: tuple[float, float] = (0.0, 0.0)) -> tuple[float, ...]:
    """The first seven values of an observation: x, y, theta, d, e, v and omega.

    Args:
        motion: x [m], y [m], heading [rad], speed [m/s] and yaw rate [rad/s].
        goal: The goal's x and y [m], in the same frame.
    """
    x, y, theta, v, omega = motion
    return x, y, theta, *goal_coordinates(x, y, theta, *goal), v, omega
