"""Residual accelerations (δ_v, δ_ω), held over each sample and fixed by the seed."""

import math
import sys
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from controllers.base.arrays import Floats
from controllers.base.config import Table
from controllers.base.jit import bind, jit
from controllers.bundle import Bundle
from controllers.model import State, successor
from controllers.sets import in_domain
from controllers.spec import Constants, Spec
from controllers.storage import Storage, storage_at
from plants.contract import Disturbance
from plants.random_streams import RandomStream

Pair = tuple[float, float]
_Size = Annotated[float, Field(ge=0, le=100)]


def _as_pair(value: object) -> object:
    return value if isinstance(value, tuple) else (value, value)


class Disturbances(Table):
    """A campaign's `disturbance` table; docs/campaigns.md describes each kind."""

    kind: Literal["none", "uniform", "held", "gusts", "constant", "greedy"] = "none"
    bound: Annotated[tuple[_Size, _Size], BeforeValidator(_as_pair)] | None = None
    """The largest |δ_v| and |δ_ω| before scaling; by default, those that the bundle certifies."""
    scale: _Size = 1.0
    hold: Annotated[float, Field(gt=0, le=3600)] = 1.0
    """The seconds that a `held` value or a gust lasts."""

    @property
    def matched(self) -> bool:
        """Whether every arm and plant meets the same values. The adversary reacts to the state."""
        return self.kind != "greedy"

    def amplitude(self, spec: Spec) -> Pair:
        """The largest |δ_v| and |δ_ω| that can occur."""
        v, omega = self.bound or (spec.model.disturbance_v, spec.model.disturbance_omega)
        return (0.0, 0.0) if self.kind == "none" else (self.scale * v, self.scale * omega)

    def within_bound(self, spec: Spec) -> bool:
        v, omega = self.amplitude(spec)
        return v <= spec.model.disturbance_v and omega <= spec.model.disturbance_omega

    def of(self, seed: int, bundle: Bundle) -> Disturbance:
        """The disturbance of one episode."""
        v, omega = self.amplitude(bundle.spec)
        if self.kind == "greedy":
            fixed = bundle.tables.constants, bundle.tables.storage, (v, omega)
            worst = bind(_worst_corner, *fixed, (0.0, 0.0, 0.0, 0.0), 0.0, 0.0)
            return lambda k, state, a_v, a_omega: worst(*fixed, state, a_v, a_omega)
        hold = max(1, round(self.hold / bundle.spec.model.sample_period))
        spans = {"none": sys.maxsize, "uniform": 1, "constant": sys.maxsize}
        return Schedule(self.kind, (v, omega), spans.get(self.kind, hold), seed)


class Schedule:
    """A disturbance that depends on the sample alone. Each value lasts `span` samples."""

    def __init__(self, kind: str, amplitude: Pair, span: int, seed: int) -> None:
        self._kind, self._amplitude, self._span = kind, amplitude, span
        self._draws = RandomStream(seed, "disturbance", 3, "uniform")

    def __call__(self, k: int, state: State, a_v: float, a_omega: float) -> Pair:
        return self._value(k // self._span)

    def between(self, first: int, stop: int) -> Floats:
        """(stop - first, 2): the values of these samples."""
        numbers = np.arange(first, stop) // self._span
        values = [self._value(n) for n in range(numbers[0], numbers[-1] + 1)]
        return np.asarray(np.take(values, numbers - numbers[0], axis=0))

    def _value(self, number: int) -> Pair:
        if self._kind == "none":
            return 0.0, 0.0
        (v, omega), (first, second, calm) = self._amplitude, self._draws[number]
        if self._kind in ("uniform", "held"):
            return v * first, omega * second
        if self._kind == "gusts" and calm > 0:
            return 0.0, 0.0
        return math.copysign(v, first), math.copysign(omega, second)


@jit
def _worst_corner(
    c: Constants, storage: Storage, amplitude: Pair, state: State, a_v: float, a_omega: float
) -> Pair:
    """The corner of the box that leaves the most storage one sample later, or the domain."""
    worst, most = amplitude, -math.inf
    for delta_v in (amplitude[0], -amplitude[0]):
        for delta_omega in (amplitude[1], -amplitude[1]):
            after = successor(state, a_v + delta_v, a_omega + delta_omega, c.period)
            value = storage_at(storage, after) if in_domain(c, after) else math.inf
            if value > most:
                worst, most = (delta_v, delta_omega), value
    return worst
