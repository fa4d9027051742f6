"""The share of 50 ms deadlines that field trials miss on the wall clock.

It runs the first 15 s of three seeds of `field-rehearsal` on each terrain, journal and all, with
the emulator in another process. A deadline is missed when the node has not accepted a command by
its next sample. A trial that ends in a fault counts as three more, which is what brakes the node.
The peer is a bare ZeroMQ echo between two processes at the same rate: what the machine allows.
The same trials are first run in lockstep, and timed with the emulator's start-up.
"""

import io
import multiprocessing
import tempfile
import time
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd
import zmq

from harness import campaigns
from harness.logfiles import parquet_parts
from hw.link.protocol import SILENCE
from hw.wheel_control import PERIOD

SEEDS = 3
HORIZON = 15.0
DEADLINE = 0.05
ECHOES = 200


def trials(wall_clock: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The steps and the 1 kHz trace."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        changes = {"seeds": SEEDS, "horizon": HORIZON}
        campaigns.write_logs(
            "field-rehearsal", folder, workers=1, changes=changes, wall_clock=wall_clock
        )
        steps, trace = (
            pd.read_parquet(Path(folder, name))
            for name in (parquet_parts.STEPS, parquet_parts.TRACES)
        )
    return steps, trace


def echo(address: str) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(address)
        while True:
            socket.send(socket.recv())


def bare_round_trips() -> pd.Series:
    seconds = []
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        peer = multiprocessing.get_context("spawn").Process(
            target=echo, args=[address], daemon=True
        )
        peer.start()
        for _ in range(1 + ECHOES):
            time.sleep(DEADLINE)
            start = time.perf_counter()
            socket.send(bytes(100))
            socket.recv()
            seconds.append(time.perf_counter() - start)
        peer.kill()
    return pd.Series(seconds[1:])  # The first waits for the connection.


def spread(seconds: pd.Series) -> str:
    median, high, most = 1000 * np.nanpercentile(seconds, (50, 99, 100))
    return f"median {median:.3f} ms, 99th percentile {high:.3f} ms, max {most:.3f} ms"


def main() -> None:
    start = time.perf_counter()
    driven = (trials(wall_clock=False)[0]["k"] > 0).sum() * DEADLINE
    print(f"lockstep:    {driven / (time.perf_counter() - start):.1f} times real time", flush=True)
    steps, trace = trials(wall_clock=True)
    bare, answered = bare_round_trips(), steps[steps["k"] > 0]
    faults = int((steps["outcome"] == "fault").sum())
    missed = int(answered["missed_deadline"].sum()) + SILENCE * faults
    deadlines = len(answered) + SILENCE * faults
    print(f"missed:      {missed} of {deadlines} deadlines, {missed / deadlines:.2%}")
    print(f"faults:      {faults} of {(steps['k'] == 0).sum()} trials")
    print(f"decision:    {spread(steps['decision_time'])}")
    print(f"round trip:  {spread(answered['round_trip'])}")
    print(f"bare echo:   {spread(bare)}; missed {(bare > DEADLINE).sum()} of {len(bare)}")
    print(f"ratio:       {answered['round_trip'].median() / bare.median():.1f} at the median")
    late = (trace["lateness"] > PERIOD).mean()
    print(f"1 kHz loop:  {late:.2%} of cycles over 1 ms late; {spread(trace['lateness'])}")


if __name__ == "__main__":
    main()
