"""Rigorous bounds on the paper's Lyapunov functions V_A and V_D over one sample of G-RAC."""

import math

import numpy as np

from controllers.base.arrays import Floats, Ints
from controllers.base.jit import inline, jit
from controllers.certificate.kernel.affine import (
    ROUNDING,
    Form,
    ball,
    bounds,
    clamp,
    magnitude,
    reciprocal,
    sin_cos,
)
from controllers.certificate.kernel.boxes import SLACK, Forms, box_forms, cell_piece
from controllers.certificate.kernel.sample import recovery_step
from controllers.grac import Mode
from controllers.grid import Grid, unravel
from controllers.spec import Constants

RATES = 2.0 ** -np.arange(1, 13)
"""Λ_μ, largest first."""


@jit
def bound_dissipation(c: Constants, cells: Grid, mode: int, numbers: Ints) -> tuple[Floats, float]:
    """Over these cells: ℓ(λ) ≥ V⁺ - (1 - λ)·V for each of `RATES`, and a lower bound b on V."""
    residuals, floor = np.zeros(len(RATES)), math.inf
    weights = (0.5 * c.k_0d if mode == Mode.D else 0.0, 0.5 * c.k_0e, 0.5, 0.5)
    for number in numbers:
        box = cell_piece(cells, unravel(cells, number), 1, 0)
        before = _errors(c, mode, box_forms(box))
        (d, e, v, omega), _ = recovery_step(c, mode, box)
        least = 0.0
        for i in range(4):
            low, high = bounds(before[i])
            least += weights[i] * max(low, -high, 0.0) ** 2
        floor = min(floor, least * (1 - ROUNDING))
        for turns in (-1, 0, 1):
            wrapped = e + ball(turns * math.tau, SLACK * abs(turns))
            if bounds(wrapped)[0] > math.pi + SLACK or bounds(wrapped)[1] < -math.pi - SLACK:
                continue
            after = _errors(c, mode, (d, wrapped, v, omega))
            change = value = ball(0.0, 0.0)
            for i in range(4):
                change = change + weights[i] * ((after[i] - before[i]) * (after[i] + before[i]))
                value = value + weights[i] * (before[i] * before[i])
            for n, rate in enumerate(RATES):
                drift = _drift(c, c.estimate_max_d, c.gamma_d, c.sigma_d, before[2], rate)
                drift += _drift(c, c.estimate_max_e, c.gamma_e, c.sigma_e, before[3], rate)
                bound = bounds(change + rate * value + ball(drift, 0.0))[1]
                residuals[n] = max(residuals[n], math.inf if math.isnan(bound) else bound)
    return residuals, floor


@jit
def _errors(c: Constants, mode: int, state: Forms) -> Forms:
    """d, e and the two components of φ_μ: V_μ is a weighted sum of their squares."""
    d, e, v, omega = state
    sin, cos = sin_cos(e)
    z_e = v * sin * reciprocal(clamp(d, c.goal_d, math.inf)) - omega + c.k_e * e
    return d, e, (c.k_d * d - v * cos if mode == Mode.D else v), z_e


@inline
def _drift(
    c: Constants, largest: float, gamma: float, sigma: float, phi: Form, rate: float
) -> float:
    """An upper bound on (ϑ̃⁺² - (1 - λ)·ϑ̃²) / 2γ for any estimate and any ϑ* in [0, largest].

    ϑ̃ moves by at most `step` and stays within ±largest, so the worst start is largest - step.
    """
    step = c.period * gamma * max(magnitude(phi), sigma * largest)
    kept = (1 - rate) * max(largest - step, 0.0) ** 2
    return (largest**2 * (1 + ROUNDING) - kept) / (2 * gamma)
