"""The `debtgate` command: results on stdout, progress on stderr, and one line for an error."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from controllers.base.errors import DebtgateError, InputError
from harness import installed_version
from harness.commands import (
    campaigns,
    certificates,
    design,
    export,
    identify,
    results,
    robot,
    video,
    vision,
)

app = typer.Typer(
    help="Run a learned controller on a heavy robot under a certified supervisor.",
    add_completion=False,
    rich_markup_mode=None,
)
for group in (campaigns, results, design, certificates, identify, export, robot, video, vision):
    app.add_typer(group.app)


def _print_version(asked: bool) -> None:
    if asked:
        print("debtgate", installed_version())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 if done, 1 if something failed, and 2 for bad input."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # Files and pipes get UTF-8 in any locale.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    if arguments is None:  # The process ends with the command, and need not tidy its objects.
        atexit.register(gc.freeze)
    log = logging.getLogger("debtgate")
    log.handlers, log.propagate = [_Stderr()], False
    log.setLevel(logging.INFO)
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = typer.main.get_command(app).main(words, "debtgate", standalone_mode=False)
    except typer.TyperException as error:
        return _fail(error.format_message(), 2)
    except DebtgateError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except (typer.Abort, KeyboardInterrupt):
        return _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int) -> int:
    print("error:", *map(str.strip, message.splitlines()), file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
