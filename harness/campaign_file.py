"""The campaign file's keys and limits. docs/campaigns.md explains each."""

import hashlib
import json
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from controllers.arms import ARMS
from controllers.base.config import NonNegative, Range, Table
from controllers.base.textfiles import MEGABYTE
from plants.disturbances import Disturbances

MAX_FILE = 4 * MEGABYTE
MAX_SEEDS = 100_000
MAX_EPISODES = 500_000
MAX_VARIANTS = 500
MAX_BUNDLES = 16
MAX_SAMPLES = 100_000


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    if not values:
        raise ValueError("should not be empty")
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{value!r} is listed twice")
    return values


def _listed(value: object) -> object:
    """One name or table stands for an array of one."""
    return (value,) if isinstance(value, str | Mapping) else value


def _seeds(value: object) -> object:
    count = len(value) if isinstance(value, tuple) else value
    if type(count) is not int:
        raise ValueError(f"should be a count or an array of seeds; got {value!r:.60}")
    if not 1 <= count <= MAX_SEEDS:
        raise ValueError(f"the number of seeds should be from 1 to {MAX_SEEDS:,}; got {count}")
    if not isinstance(value, tuple):
        return value
    for seed in value:
        if type(seed) is not int or not 0 <= seed < 2**32:
            raise ValueError(f"a seed is a whole number from 0 to 2**32 - 1; got {seed!r:.60}")
    return _distinct(value)


def _one_line(text: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text):
        raise ValueError(f"should be one line with no control characters; got {text!r:.60}")
    return text.strip()


def _within(limit: float) -> AfterValidator:
    def check(pair: tuple[float, float]) -> tuple[float, float]:
        if max(map(abs, pair)) > limit:
            raise ValueError(f"should lie within ±{limit:.6g}; got {list(pair)}")
        return pair

    return AfterValidator(check)


ArmName = Literal[*ARMS]  # type: ignore[valid-type]
_Arms = Annotated[tuple[ArmName, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
Label = Annotated[str, Field(max_length=1000), AfterValidator(_one_line)]
Text = Annotated[str, Field(max_length=10_000)]
_Angles = Annotated[Range, _within(math.tau + 1e-3)]
_Rates = Annotated[Range, _within(100)]
_Metres = Annotated[float, Field(ge=-1e8, le=1e8)]


class StartRanges(Table):
    """The ranges from which each seed's start is drawn uniformly."""

    distance: Annotated[Range, _within(10_000)] = (3.0, 8.0)
    bearing: _Angles = (-math.pi, math.pi)
    direction: _Angles = (-math.pi, math.pi)
    """Of the goal from the robot, in the map."""
    v: _Rates = (0.0, 0.0)
    omega: _Rates = (0.0, 0.0)
    certified: bool = True
    """Draw again until the policy is certified at the start (c̄), and a handoff to G-RAC is
    proven safe there (h_R)."""

    @model_validator(mode="after")
    def _distance_is_a_length(self) -> Self:
        if self.distance[0] < 0:
            raise ValueError(f"distance should not be negative; got {list(self.distance)}")
        return self


class Overrides(Table):
    """The repayment (δ_R) and least residence (N_R^min). Setting either voids the certificate."""

    repayment: NonNegative | None = None
    min_residence: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] | None = None


class Goal(Table):
    """A goal in the vehicle's map, or from where it stands: x forward and y left."""

    frame: Literal["robot", "map"]
    x: _Metres
    y: _Metres


class TrialPlan(Table):
    """The trial plan."""

    terrain: Label = ""
    site: Label = ""
    operator: Label = ""
    notes: Text = ""
    goal: Goal | None = None
    go_on_uncertified: bool | None = None
    """Under a field bundle, drive on after the live test of the assumptions has failed."""


class Settings(Table):
    """What a campaign sets for all its plants, and each plant may set for itself."""

    bundle: Annotated[Label, Field(min_length=1)] = "reference"
    arms: _Arms = tuple(ARMS)
    seeds: Annotated[Any, PlainValidator(_seeds)] = 20
    horizon: Annotated[float, Field(gt=0, le=3600)] = 300.0
    starts: StartRanges = StartRanges()
    disturbance: Disturbances = Disturbances()
    overrides: Overrides = Overrides()
    trial: TrialPlan = TrialPlan()
    sweep: dict[str, Any] = Field(default_factory=dict)

    @property
    def seed_list(self) -> Sequence[int]:
        seeds: int | tuple[int, ...] = self.seeds
        return range(seeds) if isinstance(seeds, int) else seeds


class PlantEntry(Settings):
    """One `[[plants]]` table."""

    plant: Label
    variant: Label = ""
    file: Text | None = None
    """In a resolved campaign, where a plant named as `FILE.py:Class` was found."""
    options: dict[str, Any] = Field(default_factory=dict)
    swept: dict[str, Any] = Field(default_factory=dict)
    """In a resolved campaign, the sweep point that this entry stands for."""


def _named(entry: object) -> object:
    return {"plant": entry} if isinstance(entry, str) else entry


_Entries = Annotated[
    tuple[Annotated[PlantEntry, BeforeValidator(_named)], ...],
    Field(min_length=1, max_length=MAX_VARIANTS),
    BeforeValidator(_listed),
]


class Campaign(Settings):
    format_version: Literal[1] = 1
    name: Label = ""
    description: Text = ""
    plants: _Entries = (PlantEntry(plant="analytic"),)

    @property
    def digest(self) -> str:
        """A hash of the keys as written, which a later release's new defaults leave unchanged."""
        written = self.model_dump(exclude_unset=True, exclude_none=True)
        return hashlib.sha256(json.dumps(written, sort_keys=True, default=str).encode()).hexdigest()

    def inherited(self, entry: PlantEntry) -> dict[str, Any]:
        """An entry's keys, over those that the campaign sets for all its plants."""
        shared = self.model_dump(include=set(Settings.model_fields), exclude_none=True)
        return merge_tables(shared, entry.model_dump(exclude_unset=True, exclude_none=True))


def merge_tables(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the values of `over`. Tables merge key by key, whatever the letter case."""
    result = dict(base)
    spelt = {str(key).strip().lower(): key for key in base}
    for written, value in over.items():
        key = spelt.get(str(written).strip().lower(), written)
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merge_tables(result[key], value) if nested else value
    return result
