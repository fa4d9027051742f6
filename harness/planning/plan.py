"""A resolved campaign, ready to run: its variants, its episodes and their division into parts."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from controllers.arms import ARMS
from controllers.base.config import parse_table, parse_toml
from controllers.base.errors import InputError
from controllers.bundle import Bundle
from controllers.supervisor import Supervisor
from harness.campaign_file import MAX_EPISODES, MAX_FILE, Campaign, Overrides, PlantEntry
from harness.logfiles import step_writer
from harness.logfiles.columns import EpisodeKey
from harness.planning import starts
from plants import registry
from plants.contract import Episode, Plant

_FEWEST_PARTS = 6
"""Even a small campaign is cut this finely, so that workers can share it."""
_MOST_PARTS = 200
"""A large campaign gets larger parts rather than more, as far as `_MOST_ROWS` allows."""
_MOST_ROWS = 500_000
"""In one part, should every episode last to the horizon."""


@dataclass(frozen=True)
class Variant:
    settings: PlantEntry
    bundle: Bundle
    prototype: Plant
    """Never opened: it only tells the plant's traits and columns."""

    def plant(self) -> Plant:
        return type(self.prototype)(self.bundle.spec, self.prototype.options)

    @property
    def horizon(self) -> int:
        return round(self.settings.horizon / self.bundle.spec.model.sample_period)

    def __len__(self) -> int:
        return len(self.settings.seed_list) * len(self.settings.arms)

    def job(self, index: int) -> "EpisodeJob":
        """Arms vary fastest, so that an unfinished campaign still holds matched episodes."""
        seed, arm = divmod(index, len(self.settings.arms))
        return EpisodeJob(self, self.settings.arms[arm], self.settings.seed_list[seed])


class EpisodeJob(NamedTuple):
    """One episode to run."""

    variant: Variant
    arm: str
    seed: int
    attempt: int = 0

    @property
    def key(self) -> EpisodeKey:
        settings = self.variant.settings
        return EpisodeKey(settings.plant, settings.variant, self.arm, self.seed, self.attempt)

    def supervisor(self) -> Supervisor:
        return _supervisor(self.variant.bundle, self.arm, self.variant.settings.overrides)


@lru_cache(len(ARMS))
def _supervisor(bundle: Bundle, arm: str, overrides: Overrides) -> Supervisor:
    """A supervisor holds no state, so episodes can share one."""
    return Supervisor(bundle, arm, overrides.repayment, overrides.min_residence)


Task = tuple[tuple[int, range], ...]
"""The episodes of one part: for some variants, by index, a range of their jobs."""


class Plan:
    """All that a run needs, with no further reading from disk."""

    def __init__(self, data: Mapping[str, Any], bundles: Mapping[str, Bundle], source: str) -> None:
        try:
            self.text = tomli_w.dumps(data)
        except (TypeError, UnicodeError) as error:
            raise InputError(f"{source}: cannot be written as TOML: {error}") from None
        if len(self.text.encode(errors="replace")) > MAX_FILE:
            raise InputError(f"{source}: once resolved, it is over the limit of {MAX_FILE} bytes")
        self.campaign = parse_table(Campaign, parse_toml(self.text, source), source)
        self.bundles, self.source = dict(bundles), source
        self.variants = [self._variant(entry, source) for entry in self.campaign.plants]
        self.episodes = sum(map(len, self.variants))
        if self.episodes > MAX_EPISODES:
            raise InputError(
                f"{source}: 'seeds': {self.episodes:,} episodes are more than the limit of "
                f"{MAX_EPISODES:,}"
            )
        self.plugins = {
            variant.settings.plant: registry.source_digest(type(variant.prototype))
            for variant in self.variants
            if variant.settings.plant not in registry.BUILT_IN
        }
        """For each of the user's own plants, a hash of the file that defines it."""
        self.schema = step_writer.step_schema(
            [variant.prototype for variant in self.variants], source
        )
        self.tasks = list(self._divide())

    def division(self, columns: Sequence[str] | None = None) -> str:
        """A hash of the columns and of each part's episodes, on which resuming relies."""
        names = list(columns or self.schema.names)
        return hashlib.sha256(repr((names, self.tasks)).encode()).hexdigest()

    def size(self, task: int) -> int:
        """The number of episodes in a task."""
        return sum(len(jobs) for _, jobs in self.tasks[task])

    def episode(self, job: EpisodeJob) -> Episode:
        variant, goal = job.variant, job.variant.settings.trial.goal
        return Episode(
            job.seed,
            starts.draw_start(
                variant.settings.starts, goal, job.seed, tuple(self.bundles.values())
            ),
            variant.settings.disturbance.of(job.seed, variant.bundle),
            variant.horizon,
            (goal.x, goal.y) if goal and goal.frame == "map" else None,
        )

    def _variant(self, entry: PlantEntry, source: str) -> Variant:
        settings = parse_table(PlantEntry, self.campaign.inherited(entry), source)
        bundle, kind = (
            self.bundles[settings.bundle],
            registry.find_plant(settings.plant, file=settings.file),
        )
        plant = registry.build_plant(kind, bundle.spec, settings.options, Path(), source, "options")
        return Variant(settings, bundle, plant)

    def _divide(self) -> Iterator[Task]:
        """The repeatable episodes in parts. Nothing here may depend on the number of workers."""
        chosen = [(n, v) for n, v in enumerate(self.variants) if v.prototype.traits.repeatable]
        total = sum(len(variant) for _, variant in chosen)
        least, most = math.ceil(total / _MOST_PARTS), math.ceil(total / _FEWEST_PARTS)
        spans: list[tuple[int, range]] = []
        room = 1.0
        for number, variant in chosen:
            wanted = max(variant.prototype.traits.batch, least)
            size = max(1, min(wanted, most, _MOST_ROWS // variant.horizon))
            left = range(len(variant))
            while left:
                taken = left[: max(1, round(room * size))]
                spans.append((number, taken))
                left, room = left[len(taken) :], room - len(taken) / size
                if room * size < 0.5:
                    yield tuple(spans)
                    spans, room = [], 1.0
        if spans:
            yield tuple(spans)
