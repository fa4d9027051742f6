"""The one pass over a campaign's step logs. It keeps a row for each episode and no samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from controllers.base.errors import InputError
from harness.audit.bounds import BOUNDS, BoundTally, is_claimed
from harness.audit.episode import COLUMNS, EpisodeAudit, audit_episode
from harness.audit.statistics import SizeHistogram
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.folder import CampaignFolder, VariantFacts
from harness.logfiles.step_reader import (
    EpisodeLocation,
    EpisodeLog,
    fetch_episodes,
    scan_episodes,
    setup_name,
)

Setup = tuple[str, str]
"""A plant and a variant."""

_LISTED = 20  # Failures beyond this many are only counted.
_BATCH = 500


@dataclass
class EpisodeGroup:
    """The episodes of one arm on one plant and variant."""

    plant: str
    variant: str
    arm: str
    facts: VariantFacts
    episodes: pd.DataFrame = None
    held: set[bool | None] = field(default_factory=set)
    """The values of `assumptions_held` among them."""
    bounds: dict[str, BoundTally] = field(default_factory=lambda: defaultdict(BoundTally))
    sizes: dict[str, SizeHistogram] = field(default_factory=lambda: defaultdict(SizeHistogram))

    @property
    def setup(self) -> Setup:
        return self.plant, self.variant

    @property
    def setup_name(self) -> str:
        return setup_name(*self.setup)

    @property
    def family(self) -> str:
        """The name without the sweep point."""
        name = self.setup_name
        for key in self.facts.sweep:
            name = name.partition(f"{key}=")[0]
        return name.rstrip(", ")

    @property
    def real(self) -> bool:
        """Whether a real vehicle ran. A robot that reports its true state is an emulator."""
        return self.facts.physical and not (self.plant == "robot" and "estimation_v" in self.sizes)

    @property
    def finished(self) -> pd.DataFrame:
        """Each seed's last attempt that was not interrupted."""
        whole = self.episodes[self.episodes["outcome"] != "interrupted"]
        return whole.drop_duplicates("seed", keep="last")

    @cached_property
    def times(self) -> pd.Series:
        """Time to goal by seed, or NaN, in the `finished` episodes."""
        return self.finished.set_index("seed")["time_to_goal"]

    @property
    def inside_share(self) -> float:
        """The share of samples whose residual is within the certified bounds."""
        edges = self.total("edges")
        return self.total("edges_inside") / edges if edges else np.nan

    def add(self, log: EpisodeLog) -> EpisodeAudit:
        """Audit an episode, and count it in `held`, `bounds` and `sizes`."""
        with np.errstate(invalid="ignore", over="ignore"):  # A plant may diverge.
            found = audit_episode(log, self.facts)
            for name, values in found.sizes.items():
                self.sizes[name].add(values)
        self.held.add(found.row["assumptions_held"])
        for name, tally in found.bounds.items():
            self.bounds[name] += tally
        return found

    def total(self, column: str) -> int:
        return int(self.episodes[column].sum())


class CampaignAudit:
    """All that the tables and figures are made from, in the campaign's order."""

    def __init__(self, folder: CampaignFolder) -> None:
        self.folder = folder
        self._planned: dict[tuple[str, str, str], EpisodeGroup] = {
            (*setup, arm): EpisodeGroup(*setup, arm, facts)
            for setup, facts in folder.variants.items()
            for arm in facts.settings.arms
        }
        self.places: dict[EpisodeKey, EpisodeLocation] = {}
        self.failures: list[str] = []
        self._unlisted = 0

        rows, batches = self._rows(), []
        while batch := list(islice(rows, _BATCH)):
            batches.append(_frame(batch))
        episodes = pd.concat(batches or [_frame([])])
        order = {key: number for number, key in enumerate(self._planned)}
        numbers = [order[key] for key in episodes[["plant", "variant", "arm"]].itertuples(False)]
        ranking = np.lexsort((episodes["attempt"], episodes["seed"], numbers))
        self.episodes = episodes.iloc[ranking].reset_index(drop=True)

        self.groups: list[EpisodeGroup] = []
        for key, members in self.episodes.groupby(["plant", "variant", "arm"], sort=False):
            self._planned[key].episodes = members
            self.groups.append(self._planned[key])
        self.numbers = {(*g.setup, g.arm): number for number, g in enumerate(self.groups)}
        self.setups: dict[Setup, list[EpisodeGroup]] = {}
        for group in self.groups:
            self.setups.setdefault(group.setup, []).append(group)
        if self._unlisted:
            self.failures.append(f"and {self._unlisted:,} more; see episodes.parquet")

    def logs(self, episodes: pd.DataFrame) -> Iterator[EpisodeLog]:
        """The rows of some of the `episodes`, in the order stored."""
        keys = episodes[list(EpisodeKey._fields)].itertuples(index=False)
        return fetch_episodes(self.places[EpisodeKey(*key)] for key in keys)

    def _rows(self) -> Iterator[dict[str, Any]]:
        for place, log in scan_episodes(self.folder.parts()):
            key = log.key
            if (group := self._planned.get(key[:3])) is None:
                raise InputError(f"{place.part}: holds an episode of another campaign: {key}")
            if self.places.setdefault(key, place) != place:
                self._fail(key, f"logged twice, the second time in {place.part.name}")
                continue
            found = group.add(log)
            for failure in _failures(found.row, found.bounds):
                self._fail(key, failure)
            yield found.row

    def _fail(self, key: EpisodeKey, message: str) -> None:
        if len(self.failures) < _LISTED:
            self.failures.append(f"{key}: {message}")
        else:
            self._unlisted += 1


def pool_errors(groups: Iterable[EpisodeGroup]) -> dict[str, SizeHistogram]:
    """The errors and times of several groups together."""
    sizes: dict[str, SizeHistogram] = defaultdict(SizeHistogram)
    for group in groups:
        for name, part in group.sizes.items():
            sizes[name] += part
    return {name: part for name, part in sizes.items() if part.count}


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _failures(row: dict[str, Any], bounds: dict[str, BoundTally]) -> Iterator[str]:
    if row["disagreement"]:
        yield f"the log is inconsistent: {row['disagreement']}"
    if row["arm"] == "gated" and (count := row["debt_violations"]):
        yield f"debt violation: {count} of {row['reentries']} re-entries came before repayment"
    for name, tally in bounds.items():
        if (
            tally.broken
            and row["assumptions_held"]
            and is_claimed(name, row["arm"], row["certified"])
        ):
            yield (
                f"broken bound, though the assumptions held: {BOUNDS[name]}: "
                f"{tally.observed:.6g}, above {tally.limit:.6g}"
            )
