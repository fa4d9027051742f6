"""Starting and ending an emulator in another process."""

import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from controllers.base.errors import DebtgateError, InputError

if TYPE_CHECKING:
    from plants.emulator.options import EmulatorLaunch, Scene

_START_UP = 300.0  # s, enough to compile everything on a slow machine


class Emulator:
    """A node on a free loopback port. It ends with `close`, or with this process."""

    def __init__(self) -> None:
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

    def stage(self, world: "EmulatorLaunch", scene: "Scene") -> str:
        """Begin again with a new world and a new node. Gives the node's address."""
        stdin, stdout = self.process.stdin, self.process.stdout
        assert stdin and stdout
        watchdog = threading.Timer(_START_UP, self.process.kill)
        watchdog.start()
        try:
            with suppress(BrokenPipeError):
                stdin.write(f"{world.model_dump_json()}\n{scene.model_dump_json()}\n")
                stdin.flush()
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


class EmulatorStore(threading.local):
    """Starting one takes a second. While this is open, each is kept for the thread's next plant."""

    _idle: list[Emulator] | None = None

    def open(self) -> None:
        self._idle = []

    def take(self) -> Emulator:
        return self._idle.pop() if self._idle else Emulator()

    def give_back(self, emulator: Emulator) -> None:
        if self._idle is not None and emulator.alive():
            self._idle.append(emulator)
        else:
            emulator.close()

    def close(self) -> None:
        idle, self._idle = self._idle or [], None
        for emulator in idle:
            emulator.close()


EMULATORS = EmulatorStore()
