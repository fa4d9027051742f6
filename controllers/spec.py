"""The specification that a bundle binds, checked against the paper's side conditions.

SI units and radians. docs/specification.md lists the keys.
"""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from controllers.base.config import NonNegative, Positive, Range, Table, load_table
from controllers.base.shipped import locate_shipped
from controllers.field_model import FieldConstants


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


class Model(Table):
    sample_period: Annotated[float, Field(ge=0.001, le=0.5)]
    a_v: Range
    a_omega: Range
    disturbance_v: NonNegative
    disturbance_omega: NonNegative


class Domain(Table):
    d_max: Annotated[float, Field(gt=0, le=1000)]
    d_min_recovery: Annotated[float, Field(ge=0.001)]
    v: Range
    omega: Range


class Goal(Table):
    d: Positive
    v: Positive
    omega: Positive


class Grac(Table):
    k_d: Positive
    k_0d: Positive
    k_zd: Positive
    k_e: Positive
    k_0e: Positive
    k_ze: Positive
    k_bv: Positive
    eps_d: Positive
    eps_e: Positive
    e_in: Positive
    e_out: Positive
    estimate_max_d: NonNegative
    estimate_max_e: NonNegative
    gamma_d: Positive
    gamma_e: Positive
    sigma_d: Positive
    sigma_e: Positive
    d_cap: Positive | None = None
    e_cap: Positive | None = None
    """The largest distance and bearing that the gains act on. The paper has no such caps."""


class Monitor(Table):
    nu: Positive
    beta: Positive
    w_d: Positive
    w_v0: Positive
    w_vrho: Positive
    w_omega: Positive


class Gate(Table):
    min_residence: Annotated[int, Field(ge=1, le=1000)]


class FieldBounds(Table):
    """How far a robot's seen pose may depart from the model's; `field_model` has the formulas."""

    position_jitter: Annotated[float, Field(ge=0, le=10)]
    heading_jitter: Annotated[float, Field(ge=0, le=1)]
    along_rest: Annotated[float, Field(ge=0, le=10)]
    along_share: Annotated[float, Field(ge=0, le=10)]
    across_rest: Annotated[float, Field(ge=0, le=10)]
    across_lever: Annotated[float, Field(ge=0, le=10)]
    across_share: Annotated[float, Field(ge=0, le=10)]
    turn_rest: Annotated[float, Field(ge=0, le=10)]
    turn_share: Annotated[float, Field(ge=0, le=10)]


Edges = Annotated[tuple[float, ...], Field(max_length=200)]


class Policy(Table):
    """The quantizer's inner bin edges (by default derived from the domain) and the actions."""

    d: Edges | None = None
    e: Edges | None = None
    v: Edges | None = None
    omega: Edges | None = None
    a_v: Annotated[tuple[float, ...], Field(min_length=1, max_length=11)] = (-0.3, 0.0, 0.3)
    a_omega: Annotated[tuple[float, ...], Field(min_length=1, max_length=11)] = (-0.3, 0.0, 0.3)
    top_speed: Positive | None = None
    """From this speed up, training allows only actions that slow down."""


class Training(Table):
    """SARSA and the paper's reward."""

    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    episodes: Annotated[int, Field(ge=1, le=100_000_000)] = 600_000
    horizon: Annotated[int, Field(ge=1, le=100_000)] = 1200
    hold: Annotated[int, Field(ge=1, le=1000)] = 10
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.2
    discount: Annotated[float, Field(gt=0, lt=1)] = 0.998
    exploration: Annotated[float, Field(ge=0, le=1)] = 0.2
    r_goal: Positive = 30.0
    w_progress: Positive = 2.0
    w_time: Positive = 0.05
    w_action: NonNegative = 0.01
    w_action_change: NonNegative = 0.01
    w_omega: NonNegative = 0.01
    exit_penalty: NonNegative = 30.0


class Fitting(Table):
    """Fitting the storage function to the policy's rollouts."""

    rollouts: Annotated[int, Field(ge=1, le=200_000)] = 12_000
    decrease: Positive = 0.025
    slope_cap: Positive = 0.08
    iterations: Annotated[int, Field(ge=1, le=100_000)] = 250


class Search(Table):
    """How hard the certificate is searched for."""

    d_step: Positive = 0.2
    d_growth: Positive = 0.08
    e_step: Positive = 0.08
    v_step: Positive = 0.1
    omega_step: Positive = 0.05
    edge_samples: Annotated[int, Field(ge=10, le=400)] = 320
    max_pieces: Literal[1, 2, 4] = 2
    repayment_factors: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=32)] = (
        1.2,
        1.5,
        2.0,
        3.0,
    )


class Spec(Table):
    """The model, domain, goal, controllers and gate, and how to build a certificate for them."""

    format_version: Literal[1] = 1
    model: Model
    domain: Domain
    goal: Goal
    grac: Grac
    monitor: Monitor
    gate: Gate
    field: FieldBounds | None = None
    """With it, v and ω are the velocity references, and d and e come from the estimated pose."""
    policy: Policy = Policy()
    training: Training = Training()
    storage: Fitting = Fitting()
    certificate: Search = Search()

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Ξ_abs, by coordinate."""
        d, e = (0.0, self.domain.d_max), (-math.pi, math.pi)
        return {"d": d, "e": e, "v": self.domain.v, "omega": self.domain.omega}

    @model_validator(mode="after")
    def _goal_lies_in_domain(self) -> Self:
        domain, goal = self.domain, self.goal
        _require(
            domain.d_min_recovery < goal.d < domain.d_max,
            f"'goal.d' = {goal.d:g} must lie between 'domain.d_min_recovery' = "
            f"{domain.d_min_recovery:g} and 'domain.d_max' = {domain.d_max:g}",
        )
        _require(
            domain.v[0] <= 0 and goal.v <= domain.v[1],
            f"'domain.v' = {list(domain.v)} must contain 0 and 'goal.v' = {goal.v:g}",
        )
        _require(
            domain.omega[0] <= -goal.omega and goal.omega <= domain.omega[1],
            f"'domain.omega' = {list(domain.omega)} must contain ±'goal.omega' = {goal.omega:g}",
        )
        return self

    @model_validator(mode="after")
    def _grac_is_well_posed(self) -> Self:
        grac, model = self.grac, self.model
        _require(
            grac.e_in < grac.e_out < math.pi / 2,
            f"'grac.e_out' = {grac.e_out:g} must lie between 'grac.e_in' = {grac.e_in:g} and pi/2",
        )
        _require(
            grac.estimate_max_d >= model.disturbance_v,
            f"'grac.estimate_max_d' = {grac.estimate_max_d:g} is below 'model.disturbance_v' = "
            f"{model.disturbance_v:g}",
        )
        needed = model.disturbance_v / self.domain.d_min_recovery + model.disturbance_omega
        _require(
            grac.estimate_max_e >= needed or math.isclose(grac.estimate_max_e, needed),
            f"'grac.estimate_max_e' = {grac.estimate_max_e:g} is below 'model.disturbance_v' / "
            f"'domain.d_min_recovery' + 'model.disturbance_omega' = {needed:g}",
        )
        return self

    @model_validator(mode="after")
    def _policy_lies_within_limits(self) -> Self:
        commands = {"a_v": self.model.a_v, "a_omega": self.model.a_omega}
        for key, (low, high) in commands.items():
            _require(low < 0 < high, f"'model.{key}' = {[low, high]} must have 0 inside it")
        for key, (low, high) in (self.limits | commands).items():
            values = getattr(self.policy, key) or ()
            _require(
                all(low <= value <= high for value in values)
                and all(a < b for a, b in pairwise(values)),
                f"'policy.{key}' = {list(values)} must increase and lie in [{low:g}, {high:g}]",
            )
        return self


class Constants(NamedTuple):
    """The numbers of a `Spec` that compiled code needs."""

    period: float
    a_v: tuple[float, float]
    a_omega: tuple[float, float]
    disturbance_v: float
    disturbance_omega: float
    d_max: float
    d_min_recovery: float
    v: tuple[float, float]
    omega: tuple[float, float]
    goal_d: float
    goal_v: float
    goal_omega: float
    k_d: float
    k_0d: float
    k_zd: float
    k_e: float
    k_0e: float
    k_ze: float
    k_bv: float
    eps_d: float
    eps_e: float
    e_in: float
    e_out: float
    estimate_max_d: float
    estimate_max_e: float
    gamma_d: float
    gamma_e: float
    sigma_d: float
    sigma_e: float
    d_cap: float
    e_cap: float
    nu: float
    beta: float
    w_d: float
    w_v0: float
    w_vrho: float
    w_omega: float
    has_field: bool
    field: FieldConstants


def spec_constants(spec: Spec) -> Constants:
    model = dict(spec.model)
    goal = {f"goal_{key}": value for key, value in spec.goal}
    period = model.pop("sample_period")
    grac = {key: math.inf if value is None else value for key, value in spec.grac}
    tables: dict[str, Any] = model | goal | grac | dict(spec.domain) | dict(spec.monitor)
    field = FieldConstants(**dict(spec.field or {}))
    return Constants(period, **tables, has_field=spec.field is not None, field=field)


def load_spec(spec: Spec | str | Path) -> Spec:
    """Read a specification: a TOML file or a shipped name. A loaded one is returned as it is."""
    return spec if isinstance(spec, Spec) else load_table(Spec, locate_shipped("spec", spec))
