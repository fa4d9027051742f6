"""The arms: the switching rules that a campaign compares. Each is described here and only here."""

from typing import NamedTuple

from controllers.base.errors import InputError, suggest_choice


class Arm(NamedTuple):
    """One switching rule. Every flag is off unless it is set, `guaranteed` too."""

    name: str
    title: str
    """The name in figures."""
    learns: bool = False
    """The policy may have authority."""
    monitors: bool = False
    """The policy acts only where it is certified, and a rejected edge ends its turn."""
    reenters: bool = False
    """G-RAC may give authority back."""
    repays: bool = False
    """It does so only after storage has fallen by the repayment δ_R."""
    guaranteed: bool = False
    """The certificate proves that it reaches the goal. No other arm may drive a real vehicle."""

    @property
    def hands_off(self) -> bool:
        """Whether authority can pass from the policy to G-RAC."""
        return self.learns and self.monitors


POLICY = Arm("policy", "Policy only", learns=True)
GRAC = Arm("grac", "G-RAC only", monitors=True, guaranteed=True)
IRREVERSIBLE = Arm("irreversible", "Irreversible", learns=True, monitors=True, guaranteed=True)
UNGATED = Arm("ungated", "Ungated", learns=True, monitors=True, reenters=True)
GATED = Arm(
    "gated", "Gated", learns=True, monitors=True, reenters=True, repays=True, guaranteed=True
)

ARMS = {arm.name: arm for arm in (POLICY, GRAC, IRREVERSIBLE, UNGATED, GATED)}
"""By name, in the order of the tables: the full method comes last."""


def arm_named(name: str) -> Arm:
    if name not in ARMS:
        raise InputError(f"unknown arm {name!r}; {suggest_choice(str(name), ARMS)}")
    return ARMS[name]


def arm_order(name: str) -> int:
    """An arm's place in `ARMS`, as a sorting key."""
    return list(ARMS).index(name)
