"""Starting and ending an emulator in another process."""

import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from controllers.base.errors import DebtgateError, InputError
from plants.emulator.options import EmulatorLaunch, Scene

_START_UP = 300.0  # s, enough to compile everything on a slow machine


class Emulator:
    """A node on a free loopback port. It ends with `close`, or with this process."""

    def __init__(self, world: EmulatorLaunch) -> None:
        paths = str(Path(__file__).resolve().parents[2]), os.environ.get("PYTHONPATH", "")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "plants.emulator", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                "OPENBLAS_NUM_THREADS": "1",
                **os.environ,
                "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            },
            start_new_session=True,  # Ctrl-C is for the harness, which then stops the robot.
            encoding="utf-8",
        )
        self._preamble = world.model_dump_json() + "\n"

    def stage(self, scene: Scene) -> str:
        """Begin again with a new world and a new node. Gives the node's address."""
        stdin, stdout = self.process.stdin, self.process.stdout
        assert stdin and stdout
        watchdog = threading.Timer(_START_UP, self.process.kill)
        watchdog.start()
        try:
            with suppress(BrokenPipeError):
                print(self._preamble + scene.model_dump_json(), file=stdin, flush=True)
            self._preamble = ""
            answer = json.loads(stdout.readline() or '{"error": "its process has ended"}')
        finally:
            watchdog.cancel()
        if "input" in answer:
            raise InputError(answer["input"])
        if "error" in answer:
            raise DebtgateError(f"the emulator cannot start: {answer['error']}")
        return str(answer["address"])

    def alive(self) -> bool:
        return self.process.poll() is None

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:
            self.process.kill()
