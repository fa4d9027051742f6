"""The one runner: every episode of every arm on every plant goes through `run_episode`."""

import struct
import traceback
from dataclasses import dataclass, field
from time import perf_counter

from controllers.errors import DebtgateError
from controllers.supervisor import REASONS, Decision, Status, Supervisor
from plants.contract import OBSERVED, Episode, Plant, PlantFault

CLOCKS = ("observed_at", "decided_at")


@dataclass
class Recording:
    """An episode as it happens. Other threads may read `rows` and set `halt`."""

    rows: list[bytes] = field(default_factory=list)
    """For each sample, as doubles: the observation, the `Decision` and the `CLOCKS`."""
    halt: str = ""
    """Once there is a reason here, no further command is sent."""
    outcome: str = ""
    reason: str = ""


def layout(plant: Plant) -> tuple[str, ...]:
    """The names of a row's values. The plant's own are marked, so that they cannot clash."""
    return *OBSERVED, *(f"plant.{name}" for name in plant.columns), *Decision._fields, *CLOCKS


def run_episode(plant: Plant, supervisor: Supervisor, episode: Episode, log: Recording) -> None:
    """Run one episode into `log`. However it ends, the plant is stopped and `log` has an outcome.

    A `PlantFault` is an outcome. Any other exception is also passed on.
    """
    try:
        try:
            log.outcome, log.reason = _drive(plant, supervisor, episode, log)
        finally:
            plant.stop()
    except PlantFault as fault:
        causes = (error for error in (fault.__context__, fault) if isinstance(error, PlantFault))
        log.outcome, log.reason = "fault", "; ".join(dict.fromkeys(map(str, causes)))
        if isinstance(fault.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from fault
    except KeyboardInterrupt:
        log.outcome, log.reason = "interrupted", log.halt or "interrupted"
        raise
    except DebtgateError as error:
        log.outcome, log.reason = "fault", str(error)
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        log.outcome, log.reason = "fault", f"{type(error).__name__}: {error}"
        raise DebtgateError(
            f"{type(plant).__name__} failed on seed {episode.seed} with {log.reason} "
            f"({place.filename}, line {place.lineno})"
        ) from error


def _drive(
    plant: Plant, supervisor: Supervisor, episode: Episode, log: Recording
) -> tuple[str, str]:
    decide, step, record = supervisor.decide, plant.step, log.rows.append
    pack = struct.Struct(f"{len(layout(plant))}d").pack
    decision, left = supervisor.start, episode.horizon
    seen = plant.reset(episode)
    while True:
        observed_at = perf_counter()
        decision = decide(decision, seen[3], seen[4], seen[5], seen[6])
        record(pack(*seen, *decision, observed_at, perf_counter()))
        if decision.status or log.halt or not left:
            break
        seen = step(decision.a_v, decision.a_omega)
        left -= 1
    if decision.status == Status.GOAL:
        return "goal", ""
    if decision.status:
        return "inadmissible", REASONS[decision.status]
    return ("interrupted", log.halt) if log.halt else ("timeout", "the horizon was reached")
