"""A supervisor decision against one of run-time-assurance's explicit Simplex filter.

Ours is `Supervisor.decide`, called from Python on every state of the ablation's gated episodes.
The peer is `filter_control` on the smallest problem that it ships, the 1-D integrator, with its
default JAX compilation and an action that it accepts, which is its quicker path. The problems
differ: the peer predicts a step and tests a constraint, where ours looks up a stored proof. They
take turns, and the figures are medians over the turns, in CPU time.

The peer brings JAX and Qt, so give it an environment of its own:

    python3 -m venv /tmp/rta
    /tmp/rta/bin/pip install run-time-assurance==1.18.6
    python -m experiments.benchmarks.decision --peer /tmp/rta/bin/python
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

from controllers.bundle import load_bundle
from controllers.grid import AXES
from controllers.supervisor import Supervisor
from experiments.benchmarks.measuring import medians
from harness.campaigns import write_logs

TURNS = 9
PASSES = 20

# Runs in the peer's Python: it prints its version, then times a turn for each line that it reads.
PEER = """
import sys, time
from importlib.metadata import version
import numpy as np
from run_time_assurance.zoo.integrators.integrator_1d import Integrator1dDockingExplicitSwitchingRTA

simplex = Integrator1dDockingExplicitSwitchingRTA()
states, action = [np.array([x, 0.5]) for x in np.linspace(-10, -2, 1000)], np.array([0.5])
simplex.filter_control(states[0], 0.05, action)
print(version("run-time-assurance"), flush=True)
for _ in sys.stdin:
    start = time.process_time()
    for state in states:
        simplex.filter_control(state, 0.05, action)
    print((time.process_time() - start) / len(states), flush=True)
"""

States = list[list[float]]


def gated_episodes() -> list[States]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_logs("ablation", scratch, changes={"arms": ["gated"]})
        steps = pd.read_parquet(folder.path / "steps")
    return [rows[list(AXES)].to_numpy().tolist() for _, rows in steps.groupby("seed")]


def ours(supervisor: Supervisor, episodes: list[States]) -> float:
    decide, start = supervisor.decide, time.process_time()
    for states in episodes * PASSES:
        decision = supervisor.start
        for d, e, v, omega in states:
            decision = decide(decision, d, e, v, omega)
    return (time.process_time() - start) / (PASSES * sum(map(len, episodes)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--peer", default=sys.executable, help="a Python with run-time-assurance")
    python, pipe = parser.parse_args().peer, subprocess.PIPE
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    try:
        peer = subprocess.Popen(
            [python, "-I", "-c", PEER], stdin=pipe, stdout=pipe, text=True, env=environment
        )
    except OSError as error:
        parser.error(f"--peer: {python}: {error.strerror}")
    with peer:
        assert peer.stdin and peer.stdout
        if not (version := peer.stdout.readline().strip()):
            parser.error(f"{python} cannot run run-time-assurance; --help shows how to set it up")
        supervisor, episodes, times = Supervisor(load_bundle("reference")), gated_episodes(), []
        for _ in range(TURNS):
            print(file=peer.stdin, flush=True)
            filtering = float(peer.stdout.readline())
            times.append((ours(supervisor, episodes), filtering))
    decision, simplex, ratio = medians(times)
    print(
        f"supervisor decision {decision * 1e6:.2f} µs, explicit Simplex filter of "
        f"run-time-assurance {version} {simplex * 1e6:.0f} µs, ratio {ratio:.0f}"
    )


if __name__ == "__main__":
    main()
