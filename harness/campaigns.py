"""Running a campaign, or what is left of it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllers.base.errors import InputError
from controllers.base.textfiles import user_path
from harness.execution import claim_folder, workers
from harness.execution.progress import episode_progress
from harness.field.session import FieldOptions, pending_trials, require_permission, run_trials
from harness.logfiles import parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.planning.resolve import Source, resolve_campaign

if TYPE_CHECKING:
    from harness.results import Results

_log = logging.getLogger("debtgate")
_FIELD = FieldOptions()


def run(
    campaign: Source,
    out: str | Path | None = None,
    *,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    changes: Mapping[str, Any] | None = None,
    wall_clock: bool = False,
    field: FieldOptions = _FIELD,
    figures: bool = True,
    mlflow: bool = True,
) -> "Results":
    """Run or resume a campaign, report on its logs and publish the results to MLflow.

    `campaign` is a file, the name of a shipped campaign, or a mapping with a file's keys.
    `seeds` replaces its number of seeds, and `changes` any other dotted keys, for every plant.
    `workers` is a number of local processes; `scheduler` is a Dask scheduler's address.
    A failed audit raises nothing: it is listed in the results' `failures`.
    """
    from harness.results import report

    with _recorded(campaign, out, seeds, workers, scheduler, changes, wall_clock, field) as folder:
        results = report(folder.path, figures=figures, locked=True)
    if mlflow:
        from harness.mlflow_store import publish_campaign

        publish_campaign(results)
    return results


def write_logs(
    campaign: Source,
    out: str | Path | None = None,
    *,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    changes: Mapping[str, Any] | None = None,
    wall_clock: bool = False,
    field: FieldOptions = _FIELD,
) -> CampaignFolder:
    """Like `run`, but write only the logs."""
    with _recorded(campaign, out, seeds, workers, scheduler, changes, wall_clock, field) as folder:
        return folder


@contextmanager
def _recorded(
    campaign: Source,
    out: str | Path | None,
    seeds: int | None,
    processes: int | None,
    scheduler: str | None,
    changes: Mapping[str, Any] | None,
    wall_clock: bool,
    field: FieldOptions,
) -> Iterator[CampaignFolder]:
    """The folder with its logs written, still locked."""
    if processes is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if processes is not None and not 1 <= processes <= workers.MAX_WORKERS:
        raise InputError(f"--workers should be from 1 to {workers.MAX_WORKERS}; got {processes}")
    counted = {} if seeds is None else {"seeds": seeds}
    plan = resolve_campaign(campaign, {**(changes or {}), **counted}, wall_clock)
    require_permission(plan, field)
    if scheduler is not None or (processes or 1) > 1:
        workers.require_importable(plan)
    path = claim_folder.default_path(plan) if out is None else user_path(out)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(workers.connect_dask(scheduler))
        folder = stack.enter_context(claim_folder.claim_folder(plan, path))
        stored = parquet_parts.parts_by_number(path / parquet_parts.STEPS)
        numbers = [number for number in range(len(plan.tasks)) if number not in stored]
        trials = pending_trials(plan, folder, field.retry)
        left = sum(map(plan.size, numbers))
        claim_folder.note_code(folder, plan, adding=bool(left or trials))
        _log.info("%s: %d of %d episodes to run", path, left + len(trials), plan.episodes)

        stack.enter_context(_reassuring(path))
        if client is None:
            results = workers.run_locally(plan, numbers, processes)
        else:
            results = workers.on_dask(plan, numbers, client)
        total = sum(map(plan.size, range(len(plan.tasks))))
        with closing(results), episode_progress(total - left, total) as advance:
            for part in results:
                parquet_parts.store_part(path, *part)
                advance(plan.size(part.number))
        run_trials(plan, folder, trials, field)
        yield folder


@contextmanager
def _reassuring(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _log.info("The logs so far are in %s; the same command goes on from there", path)
        raise
