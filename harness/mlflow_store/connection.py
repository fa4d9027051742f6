"""Opening the MLflow store: quietly, with one writer, and giving up soon if it does not answer."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from filelock import FileLock

from controllers.base.errors import DebtgateError
from harness.mlflow_store.retries import announcing_retries

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULT = Path("logs", "mlflow.db")
ARTIFACTS = "mlflow-artifacts"
CAMPAIGN_TAG = "debtgate.campaign"
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""MLflow reads these on import. Without them it calls its makers' servers."""

_ANSWER = 5.0  # seconds for the store's first answer
_TURN = 300.0  # seconds to wait for another debtgate process that is writing
_SQLITE = "sqlite:///"
_LONGEST = 2000  # characters of a message, which may quote a whole web page
# Only for the first request: MLflow would spend minutes on a server that is not there.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "15"}
_QUIET = {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true", "MLFLOW_CONFIGURE_LOGGING": "false"}


def tracking_uri() -> str:
    """The user's MLFLOW_TRACKING_URI, or else the database under the working folder."""
    given = os.environ.get("MLFLOW_TRACKING_URI", "").strip()
    return given or _SQLITE + quote(DEFAULT.absolute().as_posix(), safe="/: ")


def sqlite_file(uri: str) -> Path | None:
    """The file of an SQLite store."""
    path = unquote(uri.removeprefix(_SQLITE).partition("?")[0])
    return Path(path).absolute() if uri.startswith(_SQLITE) else None


def without_secrets(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "***@", text)


@contextmanager
def connect_store(uri: str) -> Iterator[tuple["MlflowClient", Path | None]]:
    """An `MlflowClient`, and the folder for artifacts if the store does not choose one.

    Whatever goes wrong, here or in the caller's block, becomes a one-line `DebtgateError`.
    """
    for name, value in OFFLINE.items():
        os.environ.setdefault(name, value)
    with _explained(uri), ExitStack() as stack:
        stack.enter_context(_defaults(_QUIET))
        from mlflow import MlflowClient

        logging.getLogger("mlflow.store.db.utils").setLevel(logging.WARNING)
        if file := sqlite_file(uri):
            file.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(file.with_name(f".{file.name}.lock"), timeout=_TURN))
            _follow_move(file)
            stack.enter_context(_unsynced())
        else:
            with _defaults(_IMPATIENT):
                _await_answer(uri)
            stack.enter_context(announcing_retries())
        yield MlflowClient(uri), file.with_name(ARTIFACTS) if file else None


def _follow_move(file: Path) -> None:
    """Point our runs at the artifacts beside the database. MLflow stores absolute paths."""
    root = file.with_name(ARTIFACTS).as_uri()
    with closing(sqlite3.connect(file, timeout=20)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return
        moved = connection.execute(
            "SELECT experiment_id, :root || '/' || value AS home "
            "FROM experiments JOIN experiment_tags USING (experiment_id) WHERE key = :tag "
            "AND artifact_location LIKE 'file:%/' || value AND artifact_location != home",
            {"root": root, "tag": CAMPAIGN_TAG},
        ).fetchall()
        for experiment, home in moved:
            for change in (
                "experiments SET artifact_location = ?",
                "runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts'",
            ):
                connection.execute(f"UPDATE {change} WHERE experiment_id = ?", (home, experiment))


def _await_answer(uri: str) -> None:
    """Fail soon if no store is there. A thread asks, since not every driver can time out."""
    import sqlalchemy
    from mlflow import MlflowClient

    answer: Future[object] = Future()

    def ask() -> None:
        try:
            if re.match(r"(postgresql|mysql|mssql)[+:]", uri):  # MLflow would retry for minutes.
                sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
            else:
                MlflowClient(uri).search_experiments(max_results=1)
            answer.set_result(None)
        except Exception as error:
            answer.set_exception(error)

    Thread(target=ask, daemon=True).start()
    try:
        answer.result(_ANSWER)
    except TimeoutError:
        raise DebtgateError(f"no answer in {_ANSWER:g} s") from None
    except Exception as error:
        root: BaseException = error
        while root.__context__ and not isinstance(root, ConnectionError):
            root = root.__context__
        if isinstance(root, OSError):
            raise DebtgateError(root) from error
        if not uri.startswith(("http:", "https:")):  # A server that refuses may only be busy.
            raise


@contextmanager
def _explained(uri: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # MLflow lets through whatever its back ends raise.
        cause = " ".join(str(error).split()) or type(error).__name__
        message = without_secrets(f"MLflow at {uri} failed: {cause}")
        if len(message) > _LONGEST:  # A remedy comes last.
            message = f"{message[: _LONGEST // 2]} ... {message[-_LONGEST // 2 :]}"
        raise DebtgateError(message) from error


@contextmanager
def _unsynced() -> Iterator[None]:
    """Spare the default store, which can be rebuilt, a wait for the disk at each commit."""
    from sqlalchemy import Engine, event

    def relax(connection: object, _: object) -> None:
        if isinstance(connection, sqlite3.Connection):
            path = connection.execute("PRAGMA database_list").fetchone()[2]
            if Path(path) == DEFAULT.resolve():
                connection.execute("PRAGMA synchronous = OFF")

    event.listen(Engine, "connect", relax)
    try:
        yield
    finally:
        event.remove(Engine, "connect", relax)


@contextmanager
def _defaults(values: dict[str, str]) -> Iterator[None]:
    """Set, for a while, those environment variables that the user has not."""
    added = {name: value for name, value in values.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
