"""Serving MLflow's own web interface on the loopback address."""

import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

from controllers.errors import DebtgateError, InputError
from harness.mlflow_store import connection

HOST = "127.0.0.1"

# With its default workers and job runner, the server takes a minute and 3 GB to start.
_LIGHT = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def serve(port: int) -> None:
    """Print the address once the server answers, and serve until interrupted or terminated."""
    uri = connection.tracking_uri()
    if uri.startswith(("http:", "https:")):
        print(f"MLFLOW_TRACKING_URI is a server already: {connection.without_secrets(uri)}")
        return
    if file := connection.database(uri):
        if not file.is_file():
            raise InputError(
                f"{file}: no MLflow store yet; 'debtgate run' or 'debtgate mlflow' makes it"
            )
        connection.follow_move(file)
    try:
        with socket.create_server((HOST, port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"--port {port}: {cause}; choose another, or 0 for any") from None

    logging.getLogger("debtgate").info("Starting MLflow; Ctrl-C stops it")
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    settings = connection.OFFLINE | _LIGHT | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": uri}
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in endings}
    with tempfile.TemporaryFile() as output:
        server = subprocess.Popen(
            [*command, "--workers", "1"], env=settings, stdin=subprocess.DEVNULL, stdout=output,
            stderr=output, start_new_session=True,
        )  # fmt: skip
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                print(f"http://{HOST}:{port}", flush=True)
            server.wait()
        except KeyboardInterrupt:
            return
        finally:
            _stop(server)
            for number, handler in handlers.items():
                signal.signal(number, handler)
        output.seek(0)
        last = output.read().decode(errors="replace").strip().rpartition("\n")[2]
    raise DebtgateError(connection.without_secrets(f"MLflow's server stopped: {last}"))


def _answers(port: int) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port, timeout=2)) as link:
        link.request("GET", "/health")
        return link.getresponse().status == 200
    return False


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """End the server and the worker that it started."""
    with suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(server.pid, signal.SIGTERM)
        else:
            server.terminate()
    server.wait()
