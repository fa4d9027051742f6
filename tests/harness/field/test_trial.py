import errno
import os
import signal
import subprocess
import threading

import pandas as pd
import pyarrow as pa
import pytest

from controllers.base.errors import DebtgateError
from harness.audit.replay import replay
from harness.field import preflight
from harness.logfiles import journal, parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.results import report
from tests.harness.rigs import (
    FIELD,
    Rig,
    debtgate_run,
    endings,
    lines,
    record,
    rigged,
    saved,
    steps,
    wait_until,
)


def paced(tmp_path, **keys):
    """A trial in real time that is far too long to finish by itself."""
    diary = tmp_path / "diary"
    options = FIELD | {"wall_clock": True, "diary": str(diary)}
    starts = {"distance": [7, 8]}
    return rigged(
        options, **{"arms": ["grac"], "seeds": 1, "horizon": 200.0, "starts": starts} | keys
    ), diary


def commands(diary):
    return sum(line.startswith("step") for line in lines(diary))


def journalled(out):
    source = out / "journal/part-00000.steps"
    return len(journal._read(source) or ())


def test_a_kill_keeps_the_journal_and_the_trial_is_offered_again(tmp_path, monkeypatch):
    campaign, diary = paced(tmp_path)
    file, out = saved(tmp_path / "c.toml", campaign), tmp_path / "out"
    with debtgate_run(file, out, stderr=subprocess.PIPE) as process:
        status = next(line for line in process.stderr if "link up" in line and " s  " in line)
        assert "recovery" in status
        wait_until(lambda: journalled(out) > 11)
        sent = journalled(out) + 1
        wait_until(lambda: journalled(out) >= sent)
    assert report(out, figures=False).episodes.outcome.tolist() == ["interrupted"]
    rows = steps(out)
    assert rows.k.tolist() == list(range(len(rows)))
    assert len(rows) >= max(sent, commands(diary) - 20)
    assert rows.delta_v[1:].abs().max(skipna=False) < 1e-12
    assert pd.read_parquet(out / "traces").tick.tolist()[:10] == list(range(10))
    assert not (out / "journal").exists()

    monkeypatch.setattr("tests.harness.rigs.time.sleep", lambda seconds: None)
    assert endings(record(file, out))[["attempt", "outcome"]].to_numpy().tolist() == [
        [0, "interrupted"],
        [1, "goal"],
    ]
    assert replay(out).episodes == 2


def at_step(monkeypatch, k, action):
    step = Rig.step

    def hooked(plant, a_v, a_omega):
        if plant.k == k:
            action()
        return step(plant, a_v, a_omega)

    monkeypatch.setattr(Rig, "step", hooked)


@pytest.mark.parametrize(
    ("signals", "reason", "sent"),
    [
        ([signal.SIGINT], "stopped by Ctrl-C", 4),
        ([signal.SIGTERM], "stopped by SIGTERM", 4),
        ([signal.SIGHUP], "stopped by SIGHUP", 4),
        ([signal.SIGINT] * 2, "stopped by Ctrl-C", 3),
    ],
)
def test_a_signal_stops_the_robot_and_keeps_the_log(
    cli, tmp_path, monkeypatch, signals, reason, sent
):
    campaign, diary = paced(tmp_path, seeds=2)
    at_step(monkeypatch, 3, lambda: [signal.raise_signal(number) for number in signals])
    handler = signal.getsignal(signals[0])
    assert cli("run", saved(tmp_path / "c.toml", campaign), "--out", "out").status == 130
    assert lines(diary)[-2:] == [f"step {sent - 1}", "stop"]
    assert endings("out")[["k", "outcome", "reason"]].to_numpy().tolist() == [
        [sent, "interrupted", reason]
    ]
    assert signal.getsignal(signals[0]) == handler


def test_the_operator_hears_of_a_stop_that_failed_after_ctrl_c(cli, tmp_path, monkeypatch):
    at_step(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    result = cli("run", saved(tmp_path / "c.toml", rigged(FIELD | {"trouble": "stop"})))
    assert result.status == 130
    assert "fault after 0.2 s: still rolling" in result.err


def test_a_stalled_disk_delays_no_command(tmp_path, monkeypatch):
    campaign, diary = paced(tmp_path, horizon=0.5)
    stalled = threading.Event()

    def stall(*_):
        stalled.set()
        wait_until(lambda: lines(diary)[-1] == "stop")

    monkeypatch.setattr(journal.Journal, "append", stall)
    at_step(monkeypatch, 2, lambda: wait_until(stalled.is_set))
    assert endings(record(campaign, tmp_path / "out")).outcome.tolist() == ["timeout"]
    assert commands(diary) == 10


def test_a_filling_disk_stops_the_robot_while_the_log_still_fits(tmp_path, monkeypatch):
    campaign, diary = paced(tmp_path)
    at_step(monkeypatch, 3, lambda: monkeypatch.setattr(preflight, "free_space", lambda _: 10**6))
    with pytest.raises(DebtgateError, match="the disk is full; the robot was stopped"):
        record(campaign, tmp_path / "out")
    assert lines(diary)[-1] == "stop"
    (last,) = endings(tmp_path / "out").itertuples()
    assert (last.k, last.outcome, last.reason) == (
        commands(diary),
        "interrupted",
        "the disk is full",
    )


def test_a_full_disk_stops_the_robot_and_the_journal_is_salvaged_later(tmp_path, monkeypatch):
    campaign, diary = paced(tmp_path)
    out = tmp_path / "out"

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: patch.setattr(os, "fsync", full))
        with pytest.raises(DebtgateError, match=r"disk is full; the robot was stopped.*report"):
            record(campaign, out)
    assert lines(diary)[-1] == "stop"
    CampaignFolder(out).salvage()
    assert endings(out).outcome.tolist() == ["interrupted"]


def test_a_bug_in_the_plant_still_leaves_the_trials_log(tmp_path):
    with pytest.raises(DebtgateError, match="KeyError"):
        record(rigged(FIELD | {"trouble": "bug"}), tmp_path)
    assert endings(tmp_path)[["k", "outcome"]].to_numpy().tolist() == [[3, "fault"]]


def test_a_journal_torn_anywhere_gives_its_whole_batches(tmp_path):
    table = parquet_parts.read_part(record(rigged(FIELD, seeds=1), tmp_path / "whole").parts()[0])
    writer, source, ends = journal.Journal(tmp_path, 0), tmp_path / "journal/part-00000.steps", []
    for first in (0, 3, 6):
        writer.append(table.slice(first, 3), None)
        ends.append(source.stat().st_size)
    data, part = source.read_bytes(), tmp_path / "steps/part-00000.parquet"
    for size in [*range(0, len(data), 397), *ends]:
        source.parent.mkdir(exist_ok=True)
        source.write_bytes(data[:size])
        part.unlink(missing_ok=True)
        journal.salvage_journals(tmp_path)
        kept = 3 * sum(end <= size for end in ends)
        assert part.exists() == bool(kept)
        if kept:
            saved_rows = parquet_parts.read_part(part)
            assert saved_rows.slice(0, kept - 1) == table.slice(0, kept - 1)
            assert saved_rows["outcome"][kept - 1 :] == pa.chunked_array([["interrupted"]])
