"""The force between one wheel and the ground, given the normal load that Bullet found.

A slip ratio is undefined at rest, so the force comes from a deflection z of the contact patch.
With s the patch's sliding velocity and F_steady the terrain's force at the present slip:

    z ← (z + dt·s) / (1 + dt·k·|s| / F_steady),    F = -(k·z + c·ż), at most F_max

At rest this is a spring. In steady sliding |F| = F_steady, against s whatever its direction.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.base.jit import inline
from hw.wheel_control import Records
from plants.bullet.ground import FirmGround, SoftSoil, Terrain

_SURFACE = np.dtype(
    [(name, float) for name in (*FirmGround.model_fields, *SoftSoil.model_fields)]
    + [("yields", bool)],
    align=True,
)


def surface_records(terrains: Sequence[Terrain]) -> Records:
    """Terrains as records that compiled code can read."""
    table = np.zeros(len(terrains), _SURFACE)
    for record, terrain in zip(table, terrains, strict=True):
        record["yields"] = terrain.soil is not None
        for name, value in terrain.soil or terrain.firm or ():
            record[name] = value
    return table.view(np.recarray)


@inline
def firm_grip(surface: Any, load: float, slip: float) -> tuple[float, float]:
    """F_steady and F_max [N] by Pacejka: μN·sin(C·atan(Bi - E·(Bi - atan Bi))) at slip i."""
    peak, x = surface.friction * load, surface.stiffness * slip
    bent = x - surface.curvature * (x - math.atan(x))
    return peak * math.sin(surface.shape * math.atan(bent)), peak


@inline
def soil_grip(
    surface: np.record, load: float, slip: float, radius: float, width: float
) -> tuple[float, float, float]:
    """F_steady, F_max and the resistance of compaction [N], for a rigid wheel.

    Bekker's pressure p = k·zⁿ, with k = k_c/b + k_φ, gives the sinkage z, the contact's length
    ℓ = √(2Rz) and the resistance b·k·zⁿ⁺¹/(n + 1). Janosi and Hanamoto's shear stress, summed
    along ℓ, gives (c·b·ℓ + N·tan φ)·(1 - (1 - exp(-j))/j) with j = iℓ/K.
    """
    n = surface.sinkage_exponent
    modulus = surface.cohesive_modulus + width * surface.frictional_modulus
    pressed = 3 * load / ((3 - n) * modulus * math.sqrt(2 * radius))  # z^(n + 1/2)
    sinkage = pressed ** (1 / (n + 0.5))
    length = math.sqrt(2 * radius * sinkage)
    peak = surface.cohesion * width * length + load * math.tan(surface.friction_angle)
    j = slip * length / surface.shear_modulus
    share = 1 + math.expm1(-j) / j if j > 1e-6 else j / 2
    return peak * share, peak, modulus * pressed * math.sqrt(sinkage) / (n + 1)


@inline
def shear_force(
    deflection: complex,
    sliding: complex,
    steady: float,
    peak: float,
    stiffness: float,
    damping: float,
    dt: float,
) -> tuple[complex, complex]:
    """The next deflection [m] and the force on the wheel [N], as forward + i·left."""
    relaxed = dt * stiffness * fast_abs(sliding) / steady if steady > 0 else 0.0
    after = (deflection + dt * sliding) * (1 / (1 + relaxed))
    force = -(stiffness * after + damping / dt * (after - deflection))
    size = fast_abs(force)
    return after, force * (peak / size) if size > peak else force


@inline
def fast_abs(vector: complex) -> float:
    """abs(), without the time that it spends guarding against overflow."""
    return math.sqrt(vector.real**2 + vector.imag**2)
