"""The audit of one part, made wherever the part is, and the sum of such audits in any order."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from controllers.base.errors import InputError
from harness.audit.bounds import BoundTally
from harness.audit.episode import COLUMNS, EpisodeAudit, audit_episode
from harness.audit.statistics import SizeHistogram
from harness.audit.switching import derive_all_switching
from harness.execution.tasks import PartAuditor
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.folder import CampaignFolder, Setup, VariantFacts
from harness.logfiles.parquet_parts import STEPS, part_path, read_part
from harness.logfiles.step_reader import EpisodeLocation, EpisodeLog, split_episodes
from harness.planning.plan import Plan

GroupKey = tuple[str, str, str]
"""A plant, a variant and an arm."""

_LISTED = 20  # Failures beyond this many are only counted.
_BATCH = 500  # Rows are packed into a frame once there are this many.


@dataclass(kw_only=True)
class GroupTally:
    """What the audit sums over the episodes of one arm on one plant and variant."""

    held: set[bool | None] = field(default_factory=set)
    """The values of `assumptions_held` among them."""
    vehicles: set[str] = field(default_factory=set)
    """The values of `vehicle` among them."""
    bounds: dict[str, BoundTally] = field(default_factory=lambda: defaultdict(BoundTally))
    sizes: dict[str, SizeHistogram] = field(default_factory=lambda: defaultdict(SizeHistogram))

    def count(self, audits: Sequence[EpisodeAudit]) -> None:
        """Take in some episodes."""
        self.held |= {audit.row["assumptions_held"] for audit in audits}
        self.vehicles |= {audit.row["vehicle"] for audit in audits}
        for audit in audits:
            for name, tally in audit.bounds.items():
                self.bounds[name] += tally
        for name in {name for audit in audits for name in audit.sizes}:
            self.sizes[name].add(np.concatenate([a.sizes[name] for a in audits if name in a.sizes]))

    def merge(self, other: "GroupTally") -> None:
        self.held |= other.held
        self.vehicles |= other.vehicles
        for name, tally in other.bounds.items():
            self.bounds[name] += tally
        for name, sizes in other.sizes.items():
            self.sizes[name] += sizes


@dataclass
class PartAudit:
    """What one part adds to its campaign's audit. It holds no samples."""

    part: Path
    places: dict[EpisodeKey, EpisodeLocation] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    tallies: dict[GroupKey, GroupTally] = field(default_factory=dict)
    failures: list[tuple[EpisodeLocation, str]] = field(default_factory=list)


def audit_part(
    table: pa.Table,
    part: Path,
    variants: Mapping[Setup, VariantFacts],
    seen: Container[EpisodeKey] = (),
) -> PartAudit:
    """Audit the episodes of one part.

    Args:
        table: The part's rows.
        part: Where it is stored, or will be. This file is not read.
        variants: The facts of the campaign's plants and variants.
        seen: Episodes that other parts hold. Here each is a failure, and is not counted.
    """
    found, logs = PartAudit(part), []
    for place, log in split_episodes(table, part):
        key, facts = log.key, variants.get(log.key.setup)
        if facts is None or key.arm not in facts.settings.arms:
            raise InputError(f"{part}: holds an episode of another campaign: {key}")
        if key in seen or found.places.setdefault(key, place) != place:
            found.failures.append((place, f"{key}: logged twice, the second time in {part.name}"))
        else:
            logs.append(log)
    audits: dict[GroupKey, list[EpisodeAudit]] = {}
    with np.errstate(invalid="ignore", over="ignore"):  # A plant may diverge.
        for key, audit in _audit_episodes(logs, variants):
            audits.setdefault(key.group, []).append(audit)
            found.rows.append(audit.row)
            found.failures += [(found.places[key], f"{key}: {text}") for text in audit.failures]
        for group, members in audits.items():
            found.tallies.setdefault(group, GroupTally()).count(members)
    return found


def _audit_episodes(
    logs: Sequence[EpisodeLog], variants: Mapping[Setup, VariantFacts]
) -> Iterator[tuple[EpisodeKey, EpisodeAudit]]:
    for setup, run in groupby(logs, key=lambda log: log.key.setup):
        facts, alike = variants[setup], list(run)
        for log, switching in zip(alike, derive_all_switching(alike, facts.bundle), strict=True):
            yield log.key, audit_episode(log, facts, switching)


class Findings:
    """The sum of the audits of a folder's parts. It does not depend on their order."""

    def __init__(self, folder: CampaignFolder) -> None:
        self.folder = folder
        self.places: dict[EpisodeKey, EpisodeLocation] = {}
        self.tallies: dict[GroupKey, GroupTally] = defaultdict(GroupTally)
        self._parts: set[Path] = set()
        self._frames: list[pd.DataFrame] = []
        self._rows: list[dict[str, Any]] = []
        self._failures: list[tuple[EpisodeLocation, str]] = []
        self._failure_count = 0

    def add(self, audit: PartAudit) -> None:
        if not self.places.keys().isdisjoint(audit.places):
            audit = audit_part(read_part(audit.part), audit.part, self.folder.variants, self.places)
        self._parts.add(audit.part)
        self.places |= audit.places
        for group, tally in audit.tallies.items():
            self.tallies[group].merge(tally)
        self._failure_count += len(audit.failures)
        self._failures = sorted(self._failures + audit.failures, key=lambda f: f[0])[:_LISTED]
        self._rows += audit.rows
        if len(self._rows) >= _BATCH:
            self._pack_rows()

    def unread_parts(self) -> list[Path]:
        """The parts in the folder whose audits have not been added."""
        return [part for part in self.folder.parts() if part not in self._parts]

    def episodes(self) -> pd.DataFrame:
        """A row for each episode, in no fixed order."""
        if self._rows or not self._frames:
            self._pack_rows()
        return pd.concat(self._frames)

    def failures(self) -> list[str]:
        """The first findings that fail the audit, in the order stored."""
        more = self._failure_count - len(self._failures)
        rest = [f"and {more:,} more; see episodes.parquet"] if more else []
        return [text for _, text in self._failures] + rest

    def _pack_rows(self) -> None:
        self._frames.append(pd.DataFrame(self._rows, columns=list(COLUMNS)).astype(COLUMNS))
        self._rows = []


def audit_stored_part(folder: CampaignFolder, part: Path) -> PartAudit:
    """Read one of a folder's parts, and audit it."""
    return audit_part(read_part(part, coded=True), part, folder.variants)


def new_part_auditor(folder: CampaignFolder) -> PartAuditor:
    """What audits a part as it is made. It is small, and needs no disk, so it can go to Dask."""
    known = {setup: facts.flags for setup, facts in folder.variants.items()}
    return partial(_audit_new_part, folder.path / STEPS, known)


def _audit_new_part(
    steps: Path, known: Mapping[Setup, Mapping[str, bool]], plan: Plan, number: int, table: pa.Table
) -> PartAudit:
    variants = {}
    for index, _ in plan.tasks[number]:
        settings, bundle = plan.variants[index].settings, plan.variants[index].bundle
        setup = settings.plant, settings.variant
        variants[setup] = VariantFacts(settings, bundle, **known[setup])
    return audit_part(table, part_path(steps, number), variants)
