"""The first check of a new vehicle: its wheels' signs, its gyro, its poses and its lag."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import DebtgateError
from hw.node.corrections import SIDES, Corrections, signs
from hw.node.crawl import BRISK, SLOW, Crawl, Leg
from hw.node.setup import LONGEST_TORQUE_LAG
from hw.pose.poses import FRAME_AXES, Mount, Pose

_TOLERANCE = 0.15  # of a scale, and of a direction in radians
_SILENCE = 2.0  # s
_ASKEW = 0.45  # rad by which a frame that fits may be tilted


@dataclass
class Findings:
    """What was checked, and what should stand in the vehicle's file."""

    lines: list[tuple[bool, str]] = field(default_factory=list)
    """Whether each check passed, and what it found."""
    changes: dict[str, object] = field(default_factory=dict)
    """By dotted key, the values that a failed check calls for, and the proposed gains."""

    @property
    def passed(self) -> bool:
        return all(passed for passed, _ in self.lines)

    def note(self, text: str, changes: dict[str, object] | None = None) -> None:
        """A check has failed if it calls for changes."""
        self.lines.append((not changes, text))
        self.changes |= changes or {}


def commission(crawl: Crawl) -> Findings:
    """Drive about a metre ahead, turn a little to the left, and judge what the sensors said."""
    findings, given = Findings(), crawl.setup.corrections
    names, by_torque = crawl.motors.names, crawl.setup.rate is None
    crawl.wait_until_ready()
    motors, encoders, lag = np.ones(len(names)), np.ones(len(names)), math.nan
    if by_torque:
        motors, encoders, lag = _nudge_wheels(crawl)
        wiring = _wiring(given, names, motors, encoders)
        crawl.rewire(given.model_copy(update=wiring | {"lag": max(lag, crawl.setup.lag)}))
    yaw_rate = min(BRISK / crawl.setup.turning_arm, 0.3)
    moves = (SLOW, 0.0, 3.0), (BRISK, 0.0, 2.5), (0.0, 0.0, 2.0), (0.0, yaw_rate, 3.0), (0, 0, 1.5)
    slow, brisk, stop, turn, rest = (crawl.leg(*move) for move in moves)
    crawl.hold(None, 0.1)
    straight, turn = _joined(slow, brisk, stop), _joined(turn, rest)
    if not by_torque:
        encoders = np.where(_travel(straight) < 0, -1.0, 1.0)
        if (side := _reversed_side(crawl, straight, turn)) is not None:
            motors[side], encoders[side] = -1.0, -encoders[side]
            _note_wheels(findings, given, names, motors, encoders)
            findings.lines.append((False, "the rest needs a straight run: change that and repeat"))
            return findings
    mount, inverted, flipped = _fit_frame(crawl, straight, turn, findings)
    sign = -1.0 if flipped else 1.0
    _note_wheels(findings, given, names, sign * motors, sign * encoders)

    def bodies(leg: Leg) -> list[Floats]:
        return _bodies(leg.poses, given.model_copy(update={"pose_inverted": inverted}), mount)

    seen, rolled = math.hypot(*_step(bodies(straight))[0]), float(abs(_travel(straight)).mean())
    turned = float(_step(bodies(turn))[1][2])
    _check_gyro(findings, given, float(np.trapezoid(turn.gyro, turn.times)), turned)
    if not by_torque:
        tracks = [_track(leg, bodies(leg)) for leg in (slow, brisk, stop)]
        lag, band, gain = _speed_response(*tracks)
        rolled = rolled if math.isfinite(rolled) else seen / gain
    # In the sensor's own map the mounting's offset is not scaled, so the sensor's path is measured.
    ends = (
        given.model_copy(update={"pose_inverted": inverted}).rewire_pose(p) for p in straight.poses
    )
    first, *_, last = (pose.position for pose in ends)
    scale = rolled / math.dist(first, last)
    moved = f"pose scale: the poses moved {rolled / scale:.2f} m where"
    if np.isfinite(straight.sides).all():
        cure = {"corrections.pose_scale": _round(given.pose_scale * scale)} if _off(scale) else {}
        findings.note(f"{moved} the wheels made {rolled:.2f} m", {**cure})
    else:  # A scale that hid a wrong drive would blind every watch, so none is proposed.
        doubt = "; measure the distance: the drive's unit or corrections.pose_scale is wrong"
        text = f"{moved} {rolled:.2f} m were asked for{doubt if _off(scale) else ''}"
        findings.lines.append((not _off(scale), text))
    age = 1000 * float(np.median(crawl.pose_ages))
    findings.note(f"lag: the drive answers in {1000 * lag:.0f} ms; poses come {age:.0f} ms old")
    findings.changes["corrections.lag"] = lag = min(round(lag, 3), 1.0)
    if by_torque:
        gains = crawl.setup.gains.within_lag(lag)
        findings.changes |= {
            f"gains.{k}": _round(getattr(gains, k)) for k in ("wheel_p", "wheel_i")
        }
    else:
        _check_timeout(crawl, mount, yaw_rate, lag, findings)
        findings.changes["corrections.dead_band"] = round(band, 2)
        integral = _round(min(2.0, 0.6 / max(lag, 0.01)))
        findings.changes |= {f"gains.{loop}_i": integral for loop in ("yaw", "gyro")}
        findings.changes["gains.speed_i"] = _round(0.15 * integral)
    return findings


def _nudge_wheels(crawl: Crawl) -> tuple[Floats, Floats, float]:
    """The signs of a torque drive's motors and encoders, up to one for all, and its lag [s]."""
    names = crawl.motors.names
    threshold = max(6 * float(crawl.hold(None, 0.5).std(axis=0).max()), 0.01)
    agreed, lags = np.ones(4), []
    for wheel, name in enumerate(names):
        if (answer := crawl.pulse(wheel, threshold)) is None:
            raise DebtgateError(f"wheel {name} does not answer: its motor or its encoder is dead")
        rims, seconds = answer
        if (other := int(abs(rims).argmax())) != wheel:
            raise DebtgateError(
                f"the motor of wheel {name} moves the encoder of {names[other]}: its own is dead, "
                f"or the drive does not keep the order {', '.join(names)}"
            )
        agreed[wheel] = np.sign(rims[wheel])
        lags.append(seconds)
    if max(lags) > LONGEST_TORQUE_LAG:
        raise DebtgateError(
            f"the wheels answer in {1000 * max(lags):.0f} ms, and a wheel loop needs at most "
            f"{1000 * LONGEST_TORQUE_LAG:.0f}; make the drive and its encoders quicker, or drive "
            "it by speeds"
        )
    travel = crawl.push()
    crawl.hold(None, 0.5)
    encoders = agreed if travel is None else np.sign(travel)
    motors = agreed * encoders
    fewest = -1.0 if (motors.sum() + encoders.sum(), motors.sum()) < (0, 0) else 1.0
    return fewest * motors, fewest * encoders, max(lags)


def _reversed_side(crawl: Crawl, straight: Leg, turn: Leg) -> int | None:
    """The side of a speed drive that runs backwards, which swaps going straight and turning."""
    setup = crawl.setup
    spun, turned = (
        _step(_bodies(leg.poses, setup.corrections, setup.estimation.mount))[1]
        for leg in (straight, turn)
    )
    if math.hypot(*spun) < max(math.hypot(*turned), 0.15):
        return None
    return 0 if spun[2] > 0 else 1


def _fit_frame(
    crawl: Crawl, straight: Leg, turn: Leg, findings: Findings
) -> tuple[Mount, bool, bool]:
    """The fewest changes with which the poses go ahead and turn left, upright.

    Returns the mount, whether the poses are inverted, and whether every wheel is reversed.
    """
    given, told = crawl.setup.corrections, crawl.setup.estimation.mount
    gyro, fits = float(np.trapezoid(turn.gyro, turn.times)), []
    for (mount, changes), inverted, sign in product(_mounts(told), (False, True), (1, -1)):
        fixes = given.model_copy(update={"pose_inverted": inverted})
        ahead, turning = (_bodies(leg.poses, fixes, mount) for leg in (straight, turn))
        (x, y, z), axis = sign * _step(ahead)[0], sign * _step(turning)[1]
        slopes = math.atan2(abs(z), math.hypot(x, y)), math.atan2(math.hypot(*axis[:2]), axis[2])
        if max(slopes) > _ASKEW or ahead[0][2, 2] < math.cos(_ASKEW) or axis[2] < 0.05:
            continue
        needed = dict(changes)
        if inverted != given.pose_inverted:
            needed["corrections.pose_inverted"] = inverted
        if abs(veer := math.atan2(y, x)) > _TOLERANCE:
            needed["estimation.mount.yaw"] = round(math.remainder(told.yaw - veer, math.tau), 2)
        cost = len(needed) + 1.1 * (sign < 0) + 1.2 * (sign * gyro < 0) + abs(veer) / 100
        fits.append((cost, mount, inverted, sign < 0, needed))
    if not fits:
        raise DebtgateError(
            "no frame makes the poses go ahead and turn left as the wheels did; check that the "
            "vehicle moved, that left and right are not swapped, and the mount's roll and pitch"
        )
    _, mount, inverted, flipped, needed = min(fits, key=lambda fit: fit[0])
    verdict = (
        "do not go ahead and turn left as they are read" if needed else "go ahead and turn left"
    )
    findings.note(f"pose frame: the poses {verdict}", needed)
    if math.isnan(gyro) and (needed or flipped):
        findings.note("with no gyro this assumes that you saw the vehicle go ahead and turn left")
    return mount, inverted, flipped


def _mounts(told: Mount) -> Iterator[tuple[Mount, dict[str, object]]]:
    """The mount under each convention, with the keys that differ."""
    for frame, origin in product(FRAME_AXES, (told.map, "level", "sensor")):
        keys = {"frame": frame, "map": origin}
        changes: dict[str, object] = {
            f"estimation.mount.{k}": v for k, v in keys.items() if v != getattr(told, k)
        }
        yield told.model_copy(update=keys), changes


def _check_gyro(findings: Findings, given: Corrections, gyro: float, turned: float) -> None:
    if math.isnan(gyro):
        findings.note("gyro: there is none")
    elif abs(gyro) < 1e-3 * abs(turned):
        findings.lines.append((False, "gyro: it did not move; have the drive give NaN, or mend it"))
    else:
        findings.note(
            f"gyro: it turned {gyro:+.2f} rad and the poses {turned:+.2f}",
            {"corrections.gyro_scale": _round(given.gyro_scale * turned / gyro, 2)}
            if _off(turned / gyro)
            else None,
        )


def _check_timeout(
    crawl: Crawl, mount: Mount, yaw_rate: float, lag: float, findings: Findings
) -> None:
    """Cease to command a speed drive while it turns on the spot, and see whether it stops."""

    def turning(poses: Sequence[Pose], seconds: float) -> tuple[float, float]:
        """The angle [rad] in the last seconds of these poses, and its mean rate [rad/s]."""
        first = min(sum(pose.t < poses[-1].t - seconds for pose in poses), len(poses) - 2)
        angle = math.hypot(*_step([mount.body(pose) for pose in poses[first:]])[1])
        return angle, angle / (poses[-1].t - poses[first].t)

    _, rate = turning(crawl.leg(0.0, -yaw_rate, 2.0).poses, 0.8)
    poses = crawl.fall_silent(_SILENCE)
    crawl.hold(None, 1.0)
    if turning(poses, 0.6)[1] < rate / 2:
        run_on = turning(poses, math.inf)[0] / rate - lag - float(np.median(crawl.pose_ages))
        findings.note(f"timeout: it stops by itself about {max(run_on, 0):.1f} s after a command")
    else:
        advice = "give it a command timeout, or a killed node would leave it driving"
        findings.lines.append((False, f"timeout: it went on with no commands; {advice}"))


def _speed_response(slow: Floats, brisk: Floats, stop: Floats) -> tuple[float, float, float]:
    """The lag [s], the dead band [m/s] and the gain, from each leg's times and distances."""
    steady = (leg[:, leg[0] > leg[0, -1] - 1.2] for leg in (slow, brisk))
    low, high = (np.polyfit(times, ways, 1)[0] for times, ways in steady)
    gain = float(high - low) / (BRISK - SLOW)
    if not gain > 0:
        raise DebtgateError("the vehicle went no faster when it was asked to; is it enabled?")
    # After a step to zero it runs on for its lag, whether that is a delay or a time constant.
    run_on = np.median(stop[1, stop[0] > stop[0, -1] - 0.5]) - np.interp(0.0, *stop)
    return max(float(run_on / high), 0.0), min(max(SLOW - float(low) / gain, 0.0), 0.3), gain


def _track(leg: Leg, bodies: Sequence[Floats]) -> Floats:
    """(2, n): the time [s] since a leg began and the way [m] gone, by encoders or else by poses."""
    if np.isfinite(leg.sides).all():
        way = np.cumsum(abs(leg.sides).mean(axis=1) * np.gradient(leg.times))
        return np.array([leg.times - leg.times[0], way])
    ways = [math.dist(body[:3, 3], bodies[0][:3, 3]) for body in bodies]
    return np.array([[pose.t - leg.times[0] for pose in leg.poses], ways])


def _note_wheels(
    findings: Findings, given: Corrections, names: Sequence[str], motors: Floats, encoders: Floats
) -> None:
    wiring = _wiring(given, names, motors, encoders)
    wrong = {"reversed_motors": motors, "reversed_encoders": encoders}
    told = [
        f"the {key.removeprefix('reversed_')[:-1]} of {name} is reversed"
        for key, found in wrong.items()
        for name, sign in zip(names, found, strict=True)
        if sign < 0
    ]
    changes = {f"corrections.{key}": wiring[key] for key in wrong if wrong[key].min() < 0}
    what = "sides" if names == SIDES else "wheels"
    findings.note(f"{what}: {'; '.join(told) or 'each turns the way that it is told to'}", changes)


def _wiring(
    given: Corrections, names: Sequence[str], motors: Floats, encoders: Floats
) -> dict[str, object]:
    """The file's two lists, once the signs that were found under it are allowed for."""
    return {
        key: tuple(np.array(names)[found * signs(getattr(given, key), names) < 0].tolist())
        for key, found in (("reversed_motors", motors), ("reversed_encoders", encoders))
    }


def _bodies(poses: Sequence[Pose], corrections: Corrections, mount: Mount) -> list[Floats]:
    return [mount.body(corrections.rewire_pose(pose)) for pose in poses]


def _step(bodies: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The translation from the first body to the last, and the sum of the rotations between."""
    rotations = np.array(bodies)[:, :3, :3]
    turns = (rotations[:-1].transpose(0, 2, 1) @ rotations[1:]).sum(axis=0)
    axis = (turns - turns.T)[(2, 0, 1), (1, 2, 0)] / 2
    return (bodies[-1][:3, 3] - bodies[0][:3, 3]) @ rotations[0], axis


def _travel(leg: Leg) -> Floats:
    return np.asarray(np.trapezoid(leg.sides, leg.times, axis=0))


def _joined(*legs: Leg) -> Leg:
    times, sides, gyro, poses = zip(*legs, strict=True)
    every = [pose for some in poses for pose in some]
    return Leg(np.concatenate(times), np.concatenate(sides), np.concatenate(gyro), every)


def _off(ratio: float) -> bool:
    return not abs(ratio - 1) <= _TOLERANCE


def _round(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
