"""What the certificate has to say about a set of episodes. Every output takes its words here."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from harness.audit import vehicles
from harness.audit.campaign import EpisodeGroup

OUTSIDE = "the run was outside the certificate's assumptions"
UNKNOWN = "the certificate's assumptions are neither refuted nor established"
OVERRIDDEN = "uncertified, as the gate's settings were overridden"
EMULATED = "the vehicle was an emulator, not a real robot"
UNCHECKED = "uncertified, as the bundle is unchecked"
UNDECLARED = "the log does not record whether the vehicle was real or an emulator"

_NAMED = 4
_DETAILED = 8


class GuaranteeStatus(NamedTuple):
    held: bool | None
    """False if any episode refutes the assumptions; true if they are known to hold in all."""
    certified: bool
    """The bundle has passed `check`, and no gate setting was overridden."""
    voided_by: tuple[str, ...] = ()
    """Why not, in words."""

    @classmethod
    def of(cls, groups: Iterable[EpisodeGroup]) -> Self:
        members = list(groups)
        flags = {flag for group in members for flag in group.held}
        held = False if False in flags else None if None in flags else True
        voided_by = (UNCHECKED,) * any(not group.facts.checked for group in members)
        voided_by += (OVERRIDDEN,) * any(group.facts.overridden for group in members)
        return cls(held, not voided_by, voided_by)

    @property
    def word(self) -> str:
        word = {True: "held", False: "refuted", None: "unknown"}[self.held]
        return word if self.certified else f"{word}; uncertified"

    @property
    def caveat(self) -> str:
        """Empty where the assumptions held of a certified run."""
        assumptions = {True: "", False: OUTSIDE, None: UNKNOWN}[self.held]
        return "; ".join(filter(None, [assumptions, *self.voided_by]))

    def in_full(self, group: EpisodeGroup) -> str:
        """The caveat, and whether that group's robot was only emulated."""
        emulated = vehicles.EMULATED in group.vehicles
        undeclared = group.vehicles == {vehicles.NOT_RECORDED}
        return "; ".join(filter(None, [self.caveat, EMULATED * emulated, UNDECLARED * undeclared]))

    def columns(self) -> dict[str, Any]:
        return {"assumptions_held": self.held, "certified": self.certified, "caveat": self.caveat}


def caveat_sentences(groups: Iterable[EpisodeGroup]) -> list[str]:
    """A sentence for each caveat among these groups, naming the plants that it concerns."""
    setups: dict[str, list[EpisodeGroup]] = {}
    for group in groups:
        setups.setdefault(group.setup_name, []).append(group)
    concerned: dict[str, list[str]] = {}
    for name, members in setups.items():
        if caveat := GuaranteeStatus.of(members).in_full(members[0]):
            concerned.setdefault(caveat, []).append(name)
    return [f"On {abridge_names(names)}: {caveat}." for caveat, names in concerned.items()]


def field_sentences(setups: Iterable[Sequence[EpisodeGroup]]) -> Iterator[str]:
    """For each plant under a field bundle: how much of the bounds it used, and where they broke."""
    under_field = [groups for groups in setups if groups[0].facts.bundle.spec.field]
    for groups in under_field[:_DETAILED]:
        episodes = pd.concat([group.episodes for group in groups])
        held = episodes[episodes["assumptions_held"]]
        words = f"On {groups[0].setup_name}: the field model held in {len(held):,} of "
        words += f"{len(episodes):,} episodes"
        if len(held):
            words += f", which used at most {held['bounds_used'].max():.0%} of its bounds"
        for first in episodes.dropna(subset="breach_sample")[:1].itertuples():
            seconds = first.breach_sample * groups[0].facts.bundle.spec.model.sample_period
            words += (
                f"; {first.arm} seed {first.seed} broke it at sample {first.breach_sample} "
                f"({seconds:.2f} s), at x {first.breach_x:z.2f} m and y {first.breach_y:z.2f} m"
            )
        yield f"{words}."
    if more := len(under_field[_DETAILED:]):
        yield f"The table field_assumptions has {more} more."


def refuting_errors(groups: Iterable[EpisodeGroup]) -> list[str]:
    """Whatever refuted the assumptions in some episode of these groups."""
    texts = (text for group in groups for text in group.episodes["refuted_by"].unique() if text)
    return sorted({cause for text in texts for cause in text.split(", ")})


def abridge_names(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    *first, last = [*names[:_NAMED], f"{len(names) - _NAMED} more"][: len(names)]
    comma = "; " if any("," in name for name in names) else ", "
    return f"{comma.join(first)} and {last}" if first else last
