"""Warnings for a trajectory that no ground robot drove, each with its likely cause."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hw.pose.poses import FRAME_AXES, Mount
from hw.pose.timestamps import counts_frames, usual_step
from hw.pose.trajectories import Trajectory

_STEEP = math.radians(45)
_FASTEST = 30.0  # m/s
_FASTEST_TURN = 6.0  # rad/s
_SAMPLES = 200
_LEAST_TRAVEL = 0.1  # m
_MOSTLY = 0.85

log = logging.getLogger("debtgate")


class _Posture(NamedTuple):
    """How a body moved, under one reading of the poses' axes."""

    tilt: float
    """The median angle from upright [rad]."""
    forward: float
    sideways: float
    vertical: float
    """Shares of the travel along the body's own axes. Reversing counts against `forward`."""

    @property
    def fault(self) -> str | None:
        if self.tilt > _STEEP:
            return f"the body is tilted by about {math.degrees(self.tilt):.0f}° throughout"
        if self.vertical > _MOSTLY:
            return "nearly all travel is vertical"
        if self.sideways > _MOSTLY:
            return "nearly all travel is sideways"
        return "the robot only ever reverses" if self.forward < -_MOSTLY else None


def warn_of_wrong_axes(trajectory: Trajectory, mount: Mount, source: object) -> None:
    """Warn unless the body stays upright and drives nose first, and name a reading that does."""
    if not (fault := _posture(trajectory, mount).fault):
        return
    readings = [
        (f"--frame {frame}", trajectory, mount.model_copy(update={"frame": frame}))
        for frame in FRAME_AXES
    ]
    causes = "--frame and the mount in --settings"
    if trajectory.w_first is not None:
        other = f"--format {'tum' if trajectory.w_first else 'euroc'}"
        order = [0, 1, 2, 6, 3, 4, 5] if trajectory.w_first else [0, 1, 2, 4, 5, 6, 3]
        turned = replace(trajectory, values=trajectory.values[:, order])
        readings.append((other, turned, mount))
        causes = f"the quaternion's order ({other}), {causes}" if "tilted" in fault else causes
    postures = ((option, _posture(poses, placed)) for option, poses, placed in readings)
    fitting = [option for option, p in postures if not p.fault and p.forward > 0.7]
    if "tilted" not in fault and "vertical" not in fault:
        causes += ", and that the poses are of the sensor in the map, not the inverse"
    hint = f". It drives upright and forward with {' or '.join(fitting)}" if fitting else ""
    log.warning("%s: %s, so the planar state may be wrong; check %s%s", source, fault, causes, hint)


def warn_of_odd_motion(trajectory: Trajectory, source: object, remedy: str) -> None:
    """Warn of time steps, speeds and turn rates that point to a wrong unit or a poor clock.

    `remedy` says how the caller's user can state the unit of length.
    """
    times, durations = trajectory.times, np.diff(trajectory.times)
    if not (step := usual_step(times)):
        return
    lengths = np.linalg.norm(np.diff(trajectory.values[:, :3], axis=0), axis=1)
    speed, turn_rate = usual_top_speeds(trajectory)
    short = np.quantile(durations[durations > 0], 0.3)
    pauses = durations > 4 * short
    if (repeats := np.count_nonzero(durations == 0)) > max(len(durations) / 3, 2):
        cause = (
            f"{repeats} of {len(times)} poses repeat the stamp before, and are not used; the "
            "stamps may be rounded, or lack their fraction of a second"
        )
    elif (
        pauses.sum() >= max(3, len(durations) / 100)
        and 0 < np.median(lengths[pauses]) < 1.5 * np.median(lengths[~pauses])
        and durations[pauses].sum() > durations.sum() / 2
    ):
        cause = (
            "the stamps come in bursts while the poses are evenly spaced, as when a driver stamps "
            "them on arrival; v and omega will be uneven"
        )
    elif step >= 2 or (step >= 1 and speed < 0.2 and counts_frames(times)):
        cause = (
            f"the poses are {step:g} s apart; if the stamps are milliseconds give --time-unit ms, "
            "and if they count frames give --rate HZ"
        )
    elif step < 2e-4:
        cause = f"the poses are {step:.2g} s apart; check the stamps' unit (see --time-unit)"
    elif speed > _FASTEST:
        cause = (
            f"it moves at {speed:.0f} m/s, which no ground robot does; its lengths may not be in "
            f"metres ({remedy}), or its times not in seconds (see --rate and --time-unit)"
        )
    elif turn_rate > _FASTEST_TURN:
        cause = (
            f"it turns at {turn_rate:.0f} rad/s, which no ground robot does; its angles may be in "
            "degrees (say so in the header, as `yaw [deg]`), or its times not in seconds"
        )
    else:
        return
    log.warning("%s: %s", source, cause)


def usual_top_speeds(trajectory: Trajectory) -> tuple[float, float]:
    """The speed [m/s] and turn rate [rad/s] that are passed a tenth of the time.

    Each is the lower of those over one step and over six, so that jitter and leaps do not count.
    """
    tops = []
    for stride in 1, 6:
        starts = np.arange(0, len(trajectory) - stride, len(trajectory) // 100_000 + 1)
        durations = trajectory.times[starts + stride] - trajectory.times[starts]
        starts, durations = starts[durations > 0], durations[durations > 0]
        if len(starts):
            before, after = trajectory.values[starts], trajectory.values[starts + stride]
            first, second = (
                q / np.linalg.norm(q, axis=1)[:, None] for q in (before[:, 3:], after[:, 3:])
            )
            angles = 2 * np.arccos(abs((first * second).sum(axis=1)).clip(max=1))
            rates = np.linalg.norm(after[:, :3] - before[:, :3], axis=1), angles
            tops.append(np.quantile(rates / durations, 0.9, axis=1, method="lower"))
    speed, turn_rate = np.min(tops, axis=0).tolist() if tops else (0.0, 0.0)
    return speed, turn_rate


def _posture(trajectory: Trajectory, mount: Mount) -> _Posture:
    """Judged on steps of about a quarter of a second, spread over the recording."""
    count = len(trajectory)
    stride = min(math.ceil(0.25 / (usual_step(trajectory.times[:10_000]) or 1.0)), count - 1)
    starts = np.arange(0, count - stride, max(count // _SAMPLES, stride, 1))
    before, after = (
        np.array([mount.body(pose) for pose in trajectory.select(rows)])
        for rows in (starts, starts + stride)
    )
    tilt = math.acos(np.median(before[:, 2, 2]).clip(-1, 1))
    steps = np.einsum("nji,nj->ni", before[:, :3, :3], after[:, :3, 3] - before[:, :3, 3])
    lengths = np.linalg.norm(steps, axis=1)
    if np.ptp(np.r_[before, after][:, :3, 3], axis=0).max() < _LEAST_TRAVEL:
        return _Posture(tilt, 0.0, 0.0, 0.0)
    steps = steps[lengths <= 3 * np.quantile(lengths, 0.9, method="lower")]  # No jumps.
    total = np.linalg.norm(steps, axis=1).sum() + 1e-9
    return _Posture(tilt, steps[:, 0].sum() / total, *(abs(steps[:, 1:]).sum(axis=0) / total))
