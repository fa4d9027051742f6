"""The one runner: every episode of every arm on every plant goes through `run_episode`."""

import struct
import traceback
from dataclasses import dataclass, field
from time import perf_counter

from controllers.base.errors import DebtgateError
from controllers.field_monitor import FieldMonitor
from controllers.supervisor import REASONS, Decision, Status, Supervisor
from harness.fast_forward import fast_forward
from plants.contract import OBSERVED, Episode, Plant, PlantFault, goal_state

CLOCKS = ("observed_at", "decided_at")


@dataclass
class Recording:
    """An episode as it happens. Other threads may read `rows` and `monitor`, and set `halt`."""

    rows: list[bytes] = field(default_factory=list)
    """For each sample, as doubles: the observation, the `Decision` and the `CLOCKS`."""
    halt: str = ""
    """Once there is a reason here, no further command is sent."""
    outcome: str = ""
    reason: str = ""
    monitor: FieldMonitor | None = None
    """The live test of the assumptions, in a field trial under a field bundle."""


def row_layout(plant: Plant) -> tuple[str, ...]:
    """The names of a row's values. The plant's own are marked, so that they cannot clash."""
    return *OBSERVED, *(f"plant.{name}" for name in plant.columns), *Decision._fields, *CLOCKS


def run_episode(
    plant: Plant,
    supervisor: Supervisor,
    episode: Episode,
    log: Recording,
    go_on_uncertified: bool = False,
) -> None:
    """Run one episode into `log`. However it ends, the plant is stopped and `log` has an outcome.

    A `PlantFault` is an outcome. Any other exception is also passed on.

    Args:
        plant: What is driven. It is reset here.
        supervisor: Decides each sample's command.
        episode: The start, disturbance and horizon.
        log: An empty recording, which grows by a row each sample.
        go_on_uncertified: Under a field bundle, a field trial ends as `fault` at the first sample
            that breaks the assumptions, unless this is set. A simulated episode always goes on,
            and the audit marks it.
    """
    try:
        try:
            if plant.spec.field and not plant.traits.repeatable:
                log.monitor = FieldMonitor(plant.spec)
            log.outcome, log.reason = _drive(plant, supervisor, episode, log, go_on_uncertified)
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
    plant: Plant, supervisor: Supervisor, episode: Episode, log: Recording, go_on_uncertified: bool
) -> tuple[str, str]:
    decide, step, record = supervisor.decide, plant.step, log.rows.append
    width = len(row_layout(plant))
    pack = struct.Struct(f"{width}d").pack
    decision, seen = fast_forward(plant, supervisor, episode, plant.reset(episode), log.rows, width)
    left, monitor = episode.horizon - len(log.rows), log.monitor
    while True:
        observed_at = perf_counter()
        d, e, v, omega = state = goal_state(seen)
        breach = monitor and monitor.observe(state, decision.a_v, decision.a_omega)
        decision = decide(decision, d, e, v, omega)
        record(pack(*seen, *decision, observed_at, perf_counter()))
        if breach and not go_on_uncertified:
            return "fault", f"the certificate's assumptions broke {breach}"
        if decision.status or log.halt or not left:
            break
        seen = step(decision.a_v, decision.a_omega)
        left -= 1
    if decision.status == Status.GOAL:
        return "goal", ""
    if decision.status:
        return "inadmissible", REASONS[decision.status]
    return ("interrupted", log.halt) if log.halt else ("timeout", "the horizon was reached")
