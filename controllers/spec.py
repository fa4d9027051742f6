"""The specification that a bundle binds, checked against the paper's side conditions.

SI units and radians. docs/specification.md lists the keys.
"""

import math
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controllers.config import NonNegative, Positive, Range, Table, load
from controllers.shipped import locate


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


class Monitor(Table):
    nu: Positive
    beta: Positive
    w_d: Positive
    w_v0: Positive
    w_vrho: Positive
    w_omega: Positive


class Gate(Table):
    min_residence: Annotated[int, Field(ge=1, le=1000)]


class Spec(Table):
    """The model, domain, goal, controllers and gate, and how to build a certificate for them."""

    format_version: Literal[1] = 1
    model: Model
    domain: Domain
    goal: Goal
    grac: Grac
    monitor: Monitor
    gate: Gate


def load_spec(spec: str | Path) -> Spec:
    """The specification at a path, or the shipped one of that name."""
    return load(Spec, locate("spec", spec))
