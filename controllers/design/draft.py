"""A whole specification from the demands and a few factors, by scaling laws.

G-RAC settles at the speeds k_d·d and k_e·e, from which a disturbance δ moves it by δ over the
damping. The other values are those of `reference`, in units of the robot's own limits and trip.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from controllers.certificate.search.partition import policy_bins
from controllers.design.demands import Demands, rounded
from controllers.grid import axes_of
from controllers.spec import Spec

_Keys = dict[str, Any]

_RESTORING = 0.01  # k_0's share of the settled speeds. More would narrow a funnel's margins.
_MOST_DAMPING = 0.7  # over the period. From 1 on, a sample overshoots.
_EPISODES_PER_BIN = 3


class Tuning(NamedTuple):
    """What the search varies. Each number multiplies the value of a scaling law."""

    capped: bool = False
    drive_damping: float = 1.0
    turn_damping: float = 1.0
    pace: float = 1.0
    turn: float = 1.0
    hysteresis: float = 1.0
    fineness: float = 1.0


def draft_spec(demands: Demands, tuning: Tuning) -> Spec:
    """The specification that these factors give, which may or may not close."""
    grac, disturbance = _gains(demands, tuning), demands.disturbance
    nearest = rounded(0.4 * demands.goal)
    on_bearing = rounded(1.01 * (disturbance / nearest + disturbance))
    grac |= {
        "estimate_max_d": disturbance,
        "estimate_max_e": on_bearing,
        # An enclosure must allow for any estimate, so the robust terms get a gentle slope.
        "eps_d": rounded(max(0.3 * demands.speed, 30 * disturbance / grac["k_zd"])),
        "eps_e": rounded(max(2 * demands.yaw_rate, 16 * on_bearing / grac["k_ze"])),
        "gamma_d": 1.0, "gamma_e": 1.0, "sigma_d": 0.1, "sigma_e": 0.1,
    }  # fmt: skip
    reverse = rounded((0.11 if demands.field else 0.2) * demands.speed)
    tables: _Keys = {
        "model": {
            "sample_period": demands.period,
            "a_v": (-demands.accel, demands.accel),
            "a_omega": (-demands.turn_accel, demands.turn_accel),
            "disturbance_v": disturbance,
            "disturbance_omega": disturbance,
        },
        "field": demands.field,
        "domain": {
            "d_max": demands.range,
            "d_min_recovery": nearest,
            "v": (-reverse, demands.speed),
            "omega": (-demands.yaw_rate, demands.yaw_rate),
        },
        "goal": _goal(demands, grac),
        "grac": grac,
        "monitor": _monitor(demands),
        "gate": {"min_residence": 5},
        "certificate": _cells(demands, tuning.fineness),
    }
    policy = _actions(demands) | {"e": _bearings(grac["e_in"], grac["e_out"], tuning.fineness)}
    bins = policy_bins(Spec.model_validate(tables | {"policy": policy}))
    policy |= {
        name: edges[1:-1].tolist()
        for name, edges in zip(("d", "e", "v", "omega"), axes_of(bins), strict=True)
    }
    training = _training(demands) | {"episodes": _EPISODES_PER_BIN * int(np.prod(bins.shape))}
    storage = {"rollouts": 5000, "iterations": 150}
    return Spec.model_validate(
        tables | {"policy": policy, "training": training, "storage": storage}
    )


def _gains(demands: Demands, tuning: Tuning) -> _Keys:
    speed, yaw_rate, stiffest = demands.speed, demands.yaw_rate, _MOST_DAMPING / demands.period
    braking, unwinding = demands.accel / speed, demands.turn_accel / yaw_rate
    e_out = min((0.7 if demands.field else 0.6) * tuning.hysteresis, 1.2)
    # Steering for a speed that falls at the rate k takes an acceleration of k times that speed.
    cruise, spin = 0.92 * speed * math.cos(e_out), 0.92 * yaw_rate
    k_e = min(spin / math.pi * min(tuning.turn, 1), 0.6 * unwinding * tuning.turn)
    k_d = min(0.85 * cruise / demands.range, 0.12 * speed / demands.goal, braking / 2, 0.5 * k_e)
    k_d = min(k_d * tuning.pace, cruise / demands.range)
    caps = {}
    if tuning.capped:
        k_e = min(0.5 * yaw_rate, 0.4 * unwinding, 0.07 * stiffest) * tuning.turn
        k_d = min(0.1 * speed / demands.goal, 0.3 * braking, 0.35 * k_e) * tuning.pace
        if k_d * demands.range > cruise:
            caps["d_cap"] = 0.85 * cruise / k_d
        if k_e * math.pi > spin:
            caps["e_cap"] = 0.6 * spin / k_e
    # Saturation makes enclosures grow, so the linear zone is about a cell wide.
    # But at the goal's edge, the speed steered for must outrun the disturbance.
    outrunning = 2.2 * demands.disturbance / (k_d * demands.goal)
    k_zd = max(10 * braking, 3 if demands.field else 5, outrunning)
    k_zd = min(min(k_zd, 0.75 * stiffest) * tuning.drive_damping, stiffest)
    k_ze = min(min(max(5 * unwinding, 5), 0.75 * stiffest) * tuning.turn_damping, stiffest)
    gains = caps | {
        "k_d": k_d, "k_0d": _RESTORING * k_d * k_zd, "k_zd": k_zd,
        "k_e": k_e, "k_0e": _RESTORING * k_e * k_ze, "k_ze": k_ze,
        "k_bv": min(max(k_zd, 5), stiffest), "e_in": min(0.39, 0.7 * e_out), "e_out": e_out,
    }  # fmt: skip
    return {key: rounded(value) for key, value in gains.items()}


def _goal(demands: Demands, grac: _Keys) -> _Keys:
    """Goal speeds with room for those at which G-RAC arrives, up to half of the robot's limits."""
    e_out, margin = grac["e_out"], 1.25 if demands.field else 1.1
    speed = grac["k_d"] * demands.goal / math.cos(e_out) + demands.disturbance / grac["k_zd"]
    yaw_rate = grac["k_e"] * min(e_out, grac.get("e_cap") or e_out)
    yaw_rate += demands.disturbance / grac["k_ze"]
    if demands.field:
        yaw_rate += grac["k_d"] * math.tan(e_out)
    return {
        "d": demands.goal,
        "v": rounded(np.clip(2 * speed, 0.15 * demands.speed, demands.speed / 2), 2),
        "omega": rounded(np.clip(margin * yaw_rate, demands.yaw_rate / 5, demands.yaw_rate / 2), 2),
    }


def _monitor(demands: Demands) -> _Keys:
    """The cost is about 100 at the rim. Jitter can hide most of a sample's fall of V."""
    share, on_speed = 0.01 if demands.field else 1.0, rounded(demands.speed**-2)
    return {
        "nu": rounded(1e-3 * share),
        "beta": rounded(1e-4 * share),
        "w_d": rounded((10 / demands.range) ** 2),
        "w_v0": on_speed,
        "w_vrho": on_speed,
        "w_omega": rounded((0.5 / demands.yaw_rate) ** 2),
    }


def _bearings(e_in: float, e_out: float, fineness: float) -> list[float]:
    """Bin edges, close together where G-RAC drives and where the bearing can wrap."""
    driving = np.linspace(0, e_in, round(3 * fineness) + 1)[1:]
    band = e_in + (e_out - e_in) * np.array([0.4, 0.75])
    aligning = np.linspace(e_out + 0.15, math.pi - 0.35, 6)
    left = np.concatenate([driving, band, aligning, [math.pi - 0.15]]).round(3)
    return [*(-left[::-1]).tolist(), 0.0, *left.tolist()]


def _cells(demands: Demands, fineness: float) -> _Keys:
    steps = {
        "d_step": 0.045 * demands.range,
        "d_growth": 0.2,
        "e_step": 0.22,
        "v_step": 0.16 * demands.speed,
        "omega_step": 0.27 * demands.yaw_rate,
    }
    seconds = 4 + 2 * demands.speed / demands.accel if demands.field else 16
    samples = min(max(10 * round(seconds / demands.period / 10), 60), 400)
    return {key: rounded(step / fineness) for key, step in steps.items()} | {
        "edge_samples": samples
    }


def _actions(demands: Demands) -> _Keys:
    """Actions within the limits that take several samples to cross a bin of speed."""
    share = 0.4 if demands.field else 0.6
    a_v = rounded(min(share * demands.accel, 0.04 * demands.speed / demands.period), 2)
    a_omega = rounded(min(share * demands.turn_accel, 0.06 * demands.yaw_rate / demands.period), 2)
    actions: _Keys = {"a_v": (-a_v, 0.0, a_v), "a_omega": (-a_omega, 0.0, a_omega)}
    return actions | ({"top_speed": rounded(0.72 * demands.speed)} if demands.field else {})


def _training(demands: Demands) -> _Keys:
    """The paper's reward, weighted so that a trip from the rim earns the same on every robot."""
    speeding_up = demands.speed / demands.accel
    seconds = demands.range / demands.speed + math.pi / demands.yaw_rate + speeding_up
    samples = max(seconds / demands.period, 10)
    on_action = rounded(0.9 / samples / max(demands.accel, demands.turn_accel) ** 2)
    return {
        "horizon": min(round((6 if demands.field else 3.3) * samples), 100_000),
        "hold": min(max(round(samples / 36), 2), 1000),
        "discount": 1 - rounded(0.73 / samples, 2),
        "w_progress": rounded(20 / demands.range),
        "w_time": rounded(18 / samples),
        "w_action": on_action,
        "w_action_change": on_action,
        "w_omega": rounded(0.9 / samples / demands.yaw_rate**2),
    }
