"""Serving MLflow's own web interface on the loopback address.

`mlflow server` wraps the tracking application in another, whose assistant cannot be switched off:
it looks for language-model services, contacts Docker and can run shell commands. So we serve the
tracking application alone, as MLflow does under gunicorn.
"""

import logging
import os
import signal
import socket
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

from controllers.base.errors import InputError
from harness.mlflow_store import connection

if TYPE_CHECKING:
    from wsgiref.types import WSGIApplication

    from mlflow import MlflowClient

HOST = "127.0.0.1"

_OFF = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
_THIS_SERVER_ONLY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


def serve_ui(port: int) -> None:
    """Print the address of the newest campaign's runs; serve until interrupted or terminated."""
    uri = connection.tracking_uri()
    if uri.startswith(("http:", "https:")):
        print(f"MLFLOW_TRACKING_URI is a server already: {connection.without_secrets(uri)}")
        return
    if (file := connection.sqlite_file(uri)) and not file.is_file():
        raise InputError(
            f"{file}: no MLflow store yet; 'debtgate run' or 'debtgate mlflow' makes it"
        )
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"--port {port}: {cause}; choose another, or 0 for any") from None

    from werkzeug.serving import make_server

    logging.getLogger("debtgate").info("Starting MLflow; Ctrl-C stops it")
    # These report what the page asks for, and what it then does without.
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    logging.getLogger("mlflow.server.handlers").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=r"mlflow\.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with listener, suppress(KeyboardInterrupt):
        with connection.connect_store(uri) as (client, _):
            route, application = _newest_route(client), _application(uri, file)
        server = make_server(HOST, port, application, threaded=True, fd=listener.fileno())
        print(f"http://{HOST}:{server.port}/{route}", flush=True)
        server.serve_forever()


def _newest_route(client: "MlflowClient") -> str:
    ours = f"tags.`{connection.CAMPAIGN_TAG}` LIKE '%'"
    found = client.search_experiments(max_results=1, filter_string=ours)
    return f"#/experiments/{found[0].experiment_id}/runs" if found else "#/experiments"


def _application(uri: str, file: Path | None) -> "WSGIApplication":
    uploads = file.with_name("mlartifacts") if file else Path("mlartifacts").absolute()
    os.environ.update(
        _OFF,
        # What `mlflow server` tells its workers. They read it on import.
        _MLFLOW_SERVER_FILE_STORE=uri,
        _MLFLOW_SERVER_SERVE_ARTIFACTS="true",
        _MLFLOW_SERVER_ARTIFACT_ROOT="mlflow-artifacts:/",
        _MLFLOW_SERVER_ARTIFACT_DESTINATION=uploads.as_uri(),
    )
    from mlflow.server import app, handlers

    handlers.initialize_backend_stores()
    page = Path(app.static_folder, "index.html").read_text(encoding="utf-8")
    first_view = Path(__file__).with_name("first_view.html").read_text(encoding="utf-8")
    app.view_functions["serve"] = lambda: (
        page.replace("<head>", f"<head>{first_view}", 1),
        {"Content-Security-Policy": _THIS_SERVER_ONLY},
    )
    return cast("WSGIApplication", app)
