"""The process that `Emulator` starts. It reads an `EmulatorLaunch` and a `Scene`, as JSON lines.

It answers each pair with a line: its address once the node is up, or else an error.
"""

import gc
import json
import os
import sys
import threading
import time
from contextlib import closing, suppress
from queue import SimpleQueue

from controllers.base.errors import DebtgateError, InputError


def main() -> None:
    lines: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_read, args=(lines,), daemon=True).start()
    threading.Thread(target=_watch, args=(int(sys.argv[1]),), daemon=True).start()
    gc.disable()  # All that the imports make will last, and looking through it slows the start.
    from controllers.base.config import parse_table
    from hw.node import realtime
    from hw.node.assembly import open_link
    from hw.node.node import DriveError
    from hw.node.vehicle_file import NodeSettings
    from plants.emulator.node import emulated_node, run_in_lockstep
    from plants.emulator.options import EmulatorLaunch, Scene

    with closing(open_link(NodeSettings(listen="127.0.0.1:0"))) as link, suppress(DriveError):
        while True:
            world = parse_table(EmulatorLaunch, json.loads(lines.get()), "emulator")
            scene = parse_table(Scene, json.loads(lines.get()), "scene")
            pace = realtime.run_cycles if world.emulation.wall_clock else run_in_lockstep
            with emulated_node(world, scene, link) as node:
                if not gc.isenabled():
                    gc.freeze()
                    gc.enable()
                print(json.dumps({"address": link.address}), flush=True)
                pace(node, lambda: not lines.empty())


def _read(lines: SimpleQueue[str]) -> None:
    with os.fdopen(os.dup(0), encoding="utf-8") as stdin:
        for line in stdin:
            lines.put(line)
    os._exit(0)


def _watch(parent: int) -> None:
    """The end of input is not enough: a process that the parent forked may hold the pipe open."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except DebtgateError as error:
        print(json.dumps({"input" if isinstance(error, InputError) else "error": str(error)}))
