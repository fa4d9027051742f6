"""What must hold before a vehicle moves."""

import math
import shutil
from pathlib import Path

from controllers.base.errors import DebtgateError
from controllers.base.textfiles import MEGABYTE
from controllers.geometry import wrap
from controllers.query import query
from harness.logfiles import parquet_parts
from harness.logfiles.step_writer import StepTabulator
from harness.planning.plan import EpisodeJob, Plan
from harness.runner import Recording
from plants.contract import Episode, Observation, Plant, PlantFault

RESERVE = 64 * MEGABYTE
"""A trial stops with this much disk left, so that its log can still be finished."""
_BYTES_A_SECOND = MEGABYTE // 2
"""Journal and Parquet together, for a 1 kHz trace of 25 columns."""
_MOST_DRIFT = 0.2  # m or rad that a standing vehicle may seem to move


def free_space(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def check_harness(plan: Plan, job: EpisodeJob, folder: Path) -> list[str]:
    """The checks that no operator can mend between two tries. Gives a line for each."""
    variant, passed = job.variant, []
    needed, free = RESERVE + variant.settings.horizon * _BYTES_A_SECOND, free_space(folder)
    if free < needed:
        raise DebtgateError(
            f"{folder}: the disk is too full for a trial: {free / MEGABYTE:.0f} MB are free and "
            f"{needed / MEGABYTE:.0f} MB are needed"
        )
    passed.append(f"disk: {free / MEGABYTE:,.0f} MB free")

    if variant.prototype.traits.physical:
        from controllers.certificate import receipts

        receipts.require_checked(variant.bundle)
        passed.append(f"bundle: {variant.bundle.digest[:12]} has passed check")

    # Compiling, and the imports that Arrow puts off, would each cost many deadlines.
    supervisor, episode = job.supervisor(), plan.episode(job)
    supervisor.decide(supervisor.start, 0.0, 0.0, 0.0, 0.0)
    episode.disturbance(0, (0.0, 0.0, 0.0, 0.0), 0.0, 0.0)
    parquet_parts.encode_parquet(
        StepTabulator(plan.schema, variant.prototype).whole({job.key: Recording()})
    )
    return [*passed, "code: compiled"]


def locate_vehicle(plant: Plant, episode: Episode) -> Observation:
    """Where the vehicle stands, without moving it."""
    try:
        return plant.reset(episode)
    finally:
        plant.stop()


def check_unmoved(checked: Observation, now: Observation) -> None:
    """The operator's word holds for the start that was shown, however long ago."""
    moved, turned = math.dist(checked[:2], now[:2]), abs(wrap(now[2] - checked[2]))
    if not (moved <= _MOST_DRIFT and turned <= _MOST_DRIFT):
        raise PlantFault(
            f"the start has changed by {moved:.2f} m and {turned:.2f} rad since it was checked"
        )


def check_start(job: EpisodeJob, start: Observation) -> str:
    """Raises `PlantFault` if the vehicle may not start from here."""
    d, e, v, omega = start[3:7]
    where = f"the goal is {d:.2f} m away at a bearing of {e:+.2f} rad"
    answer = query(job.variant.bundle, [(d, e, v, omega)])
    if answer["goal"][0]:
        raise PlantFault(f"the robot is already at the goal: {where}")
    if not (answer["candidate"][0] and answer["handoff_safe"][0]):
        raise PlantFault(
            f"the start is not certified: {where}, moving at {v:.2f} m/s and {omega:.2f} rad/s"
        )
    return f"start: certified; {where}"
