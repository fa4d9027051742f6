"""A campaign's audit, by group. It keeps a row for each episode and no samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from controllers.arms import ARMS, Arm
from harness.audit import vehicles
from harness.audit.episode import audit_episode
from harness.audit.findings import Findings, GroupKey, GroupTally, audit_stored_part
from harness.audit.statistics import SizeHistogram
from harness.audit.switching import derive_switching
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.folder import CampaignFolder, Setup, VariantFacts
from harness.logfiles.step_reader import EpisodeLog, fetch_episodes, setup_name


@dataclass
class EpisodeGroup(GroupTally):
    """The episodes of one arm on one plant and variant."""

    plant: str
    variant: str
    arm: str
    facts: VariantFacts
    episodes: pd.DataFrame

    @property
    def key(self) -> GroupKey:
        return self.plant, self.variant, self.arm

    @property
    def rule(self) -> Arm:
        """The arm's switching rule."""
        return ARMS[self.arm]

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
        """Whether a real vehicle is declared, and nothing else is."""
        return self.vehicles - {vehicles.NOT_RECORDED} == {vehicles.REAL}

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

    def total(self, column: str) -> int:
        return int(self.episodes[column].sum())


class CampaignAudit:
    """All that the tables and figures are made from, in the campaign's order."""

    def __init__(self, folder: CampaignFolder, findings: Findings | None = None) -> None:
        """Audit those of the folder's parts that are not among the `findings` yet."""
        findings = findings or Findings(folder)
        for part in findings.unread_parts():
            findings.add(audit_stored_part(folder, part))
        self.folder, self.places, self.failures = folder, findings.places, findings.failures()

        episodes, keys = findings.episodes(), ["plant", "variant", "arm"]
        planned = [(*s, arm) for s, facts in folder.variants.items() for arm in facts.settings.arms]
        order = {key: number for number, key in enumerate(planned)}
        numbers = [order[key] for key in episodes[keys].itertuples(False)]
        ranking = np.lexsort((episodes["attempt"], episodes["seed"], numbers))
        self.episodes = episodes.iloc[ranking].reset_index(drop=True)

        self.groups: list[EpisodeGroup] = []
        self.setups: dict[Setup, list[EpisodeGroup]] = {}
        for (plant, variant, arm), members in self.episodes.groupby(keys, sort=False):
            group = EpisodeGroup(plant, variant, arm, folder.variants[plant, variant], members)
            group.merge(findings.tallies[group.key])
            self.groups.append(group)
            self.setups.setdefault(group.setup, []).append(group)
        self.numbers = {group.key: number for number, group in enumerate(self.groups)}

    def logs(self, episodes: pd.DataFrame) -> Iterator[EpisodeLog]:
        """The rows of some of the `episodes`, in the order stored."""
        keys = episodes[list(EpisodeKey._fields)].itertuples(index=False)
        return fetch_episodes(self.places[EpisodeKey(*key)] for key in keys)


def audit_alone(log: EpisodeLog, facts: VariantFacts) -> EpisodeGroup:
    """A group of this one episode, for an output that shows no other."""
    with np.errstate(invalid="ignore", over="ignore"):  # A plant may diverge.
        found = audit_episode(log, facts, derive_switching(log, facts.bundle))
        group = EpisodeGroup(*log.key.group, facts, pd.DataFrame([found.row]))
        group.count([found])
    return group


def pool_errors(groups: Iterable[EpisodeGroup]) -> dict[str, SizeHistogram]:
    """The errors and times of several groups together."""
    sizes: dict[str, SizeHistogram] = defaultdict(SizeHistogram)
    for group in groups:
        for name, part in group.sizes.items():
            sizes[name] += part
    return {name: part for name, part in sizes.items() if part.count}
