"""A day in the field: the trials that are left, each after its pre-flight and a confirmation."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

from controllers.arms import ARMS
from controllers.base.config import parse_table
from controllers.base.errors import DebtgateError, InputError
from harness.campaign_file import TrialPlan
from harness.field import console, preflight
from harness.field.trial import run_trial
from harness.logfiles import parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_writer import EpisodeKey
from harness.planning.plan import EpisodeJob, Plan
from plants.contract import Plant, PlantFault

_log = logging.getLogger("debtgate")


@dataclass(frozen=True)
class FieldOptions:
    """What may change from one day to the next without changing the campaign."""

    allow_uncertified: bool = False
    """Let an arm with no guarantee, or an overridden gate drive a real vehicle."""
    retry: bool = False
    """Also run again the trials whose last attempt ended in a fault."""
    operator: str | None = None
    notes: str | None = None
    """These two are logged in place of the plan's."""
    confirm: Callable[[str], console.Answer] = console.ask_operator
    """Puts a question to the operator. Only the answer "go" moves the vehicle."""


def require_permission(plan: Plan, options: FieldOptions) -> None:
    """Refuse to put a real vehicle under a controller that has no guarantee, unless told to."""
    parse_table(
        TrialPlan, {"operator": options.operator or "", "notes": options.notes or ""}, "arguments"
    )
    for variant in plan.variants:
        settings = variant.settings
        risks = [f"the arm {arm!r}" for arm in settings.arms if not ARMS[arm].guaranteed]
        risks += [f"'overrides.{key}'" for key, value in settings.overrides if value is not None]
        if risks and variant.prototype.traits.physical and not options.allow_uncertified:
            raise InputError(
                f"{plan.source}: the guarantee does not cover {' or '.join(risks)}, and "
                f"{settings.plant!r} is a real vehicle; remove that, or pass --allow-uncertified"
            )


def pending_trials(plan: Plan, folder: CampaignFolder, retry: bool) -> list[EpisodeJob]:
    """The trials that have not been run, or whose last attempt was cut short."""
    latest = {}
    for number, part in parquet_parts.parts_by_number(folder.path / parquet_parts.STEPS).items():
        if number >= len(plan.tasks):
            for row in parquet_parts.read_part(part, [*EpisodeKey._fields, "outcome"])[
                -1:
            ].to_pylist():
                outcome, attempt = row.pop("outcome"), row.pop("attempt")
                latest[EpisodeKey(**row, attempt=0)] = outcome, attempt
    again = (None, "interrupted", "fault") if retry else (None, "interrupted")
    jobs = []
    for variant in plan.variants:
        if not variant.prototype.traits.repeatable:
            for job in map(variant.job, range(len(variant))):
                outcome, attempt = latest.get(job.key, (None, -1))
                if outcome in again:
                    jobs.append(job._replace(attempt=attempt + 1))
    return jobs


def run_trials(
    plan: Plan, folder: CampaignFolder, jobs: Sequence[EpisodeJob], options: FieldOptions
) -> None:
    """Run trials in order. Those that are skipped stay pending."""
    for _, group in groupby(enumerate(jobs, 1), key=lambda item: item[1].key[:2]):
        numbered = list(group)
        variant = numbered[0][1].variant
        trial = variant.settings.trial
        notes = {
            "operator": trial.operator if options.operator is None else options.operator,
            "notes": trial.notes if options.notes is None else options.notes,
        }
        with variant.plant() as plant:
            for count, job in numbered:
                place = "".join(f"; {text}" for text in (trial.terrain, trial.site) if text)
                _log.info("Trial %d of %d: %s%s", count, len(jobs), job.key, place)
                answer = _clearance(plan, job, plant, folder, options)
                if answer == "go":
                    run_trial(plan, job, plant, folder.path, notes)
                elif answer != "skip":
                    _log.info("Stopped; the same command goes on with the trials that are left")
                    return


def _clearance(
    plan: Plan, job: EpisodeJob, plant: Plant, folder: CampaignFolder, options: FieldOptions
) -> console.Answer:
    """The pre-flight and, on a real vehicle, the operator's word."""
    physical, episode = plant.traits.physical, plan.episode(job)
    while True:
        _passed(*preflight.check_harness(plan, job, folder.path))
        try:
            _passed(*plant.preflight())
            if not physical:
                return "go"
            start = preflight.locate_vehicle(plant, episode)
            _passed(preflight.check_start(job, start))
            answer = options.confirm("The robot will move. Is the area clear?")
            if answer == "go":
                preflight.check_unmoved(start, preflight.locate_vehicle(plant, episode))
            return answer
        except PlantFault as fault:
            failure = f"pre-flight failed: {fault}"
            _log.info("  %s", failure)
            answer = options.confirm("Check again?") if physical else "quit"
            if answer == "skip":
                return answer
            if answer != "go":
                raise DebtgateError(f"{job.key}: {failure}") from None


def _passed(*lines: str) -> None:
    for line in lines:
        _log.info("  ok  %s", line)
