"""What the certificate has to say about a set of episodes. Every output takes its words here."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from harness.audit.campaign import EpisodeGroup

OUTSIDE = "the run was outside the certificate's assumptions"
UNKNOWN = "the certificate's assumptions are neither refuted nor established"
OVERRIDDEN = "uncertified, as the gate's settings were overridden"
EMULATED = "the vehicle was an emulator, not a real robot"

_NAMED = 4


class GuaranteeStatus(NamedTuple):
    held: bool | None
    """False if any episode refutes the assumptions; true if they are known to hold in all."""
    certified: bool
    """No gate setting was overridden."""

    @classmethod
    def of(cls, groups: Iterable[EpisodeGroup]) -> Self:
        members = list(groups)
        flags = {flag for group in members for flag in group.held}
        held = False if False in flags else None if None in flags else True
        return cls(held, all(group.facts.certified for group in members))

    @property
    def word(self) -> str:
        word = {True: "held", False: "refuted", None: "unknown"}[self.held]
        return word if self.certified else f"{word}; uncertified"

    @property
    def caveat(self) -> str:
        """Empty where the assumptions held and nothing was overridden."""
        assumptions = {True: "", False: OUTSIDE, None: UNKNOWN}[self.held]
        return "; ".join(filter(None, [assumptions, "" if self.certified else OVERRIDDEN]))

    def in_full(self, group: EpisodeGroup) -> str:
        """The caveat, and whether that group's robot was only emulated."""
        emulated = group.plant == "robot" and not group.real
        return "; ".join(filter(None, [self.caveat, EMULATED * emulated]))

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


def refuting_errors(groups: Iterable[EpisodeGroup]) -> list[str]:
    """Whatever refuted the assumptions in some episode of these groups."""
    texts = (text for group in groups for text in group.episodes["refuted_by"].unique() if text)
    return sorted({cause for text in texts for cause in text.split(", ")})


def abridge_names(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    *first, last = [*names[:_NAMED], f"{len(names) - _NAMED} more"][: len(names)]
    comma = "; " if any("," in name for name in names) else ", "
    return f"{comma.join(first)} and {last}" if first else last
