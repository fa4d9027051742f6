"""The one runner: every episode of every arm on every plant goes through `run_episode`."""

import struct
import traceback
from dataclasses import dataclass, field
from time import perf_counter

from controllers.base.errors import DebtgateError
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


def row_layout(plant: Plant) -> tuple[str, ...]:
    """The names of a row's values. The plant's own are marked, so that they cannot clash."""
    return *OBSERVED, *(f"plant.{name}" for name in plant.columns), *Decision._fields, *CLOCKS


def run_episode(plant: Plant, supervisor: Supervisor, episode: Episode, log: Recording) -> None:
    """Run one episode into `log`. However it ends, the plant is stopped and `log` has an outcome.

    A `PlantFault` is an outcome. Any other exception is also passed on.
    """
    try:
        try:
            log.outcome, log.reason = _drive(plant, supervisor, episode, log)
        except PlantFault as fault:
            log.outcome, log.reason = "fault", str(fault)
        except KeyboardInterrupt:
            log.outcome, log.reason = "interrupted", log.halt or "interrupted"
            raise
        finally:
            _stop(plant, log)
    except DebtgateError as error:
        _fault(log, str(error))
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        _fault(log, f"{type(error).__name__}: {error}")
        raise DebtgateError(
            f"{type(plant).__name__} failed on seed {episode.seed} with {log.reason} "
            f"({place.filename}, line {place.lineno})"
        ) from error


def _stop(plant: Plant, log: Recording) -> None:
    try:
        plant.stop()
    except PlantFault as fault:
        _fault(log, str(fault))


def _fault(log: Recording, reason: str) -> None:
    """End as a fault, keeping the reason of one that came before."""
    earlier = f"{log.reason}; " if log.outcome == "fault" and log.reason != reason else ""
    log.outcome, log.reason = "fault", earlier + reason


def _drive(
    plant: Plant, supervisor: Supervisor, episode: Episode, log: Recording
) -> tuple[str, str]:
    decide, step, record = supervisor.decide, plant.step, log.rows.append
    pack = struct.Struct(f"{len(row_layout(plant))}d").pack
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
