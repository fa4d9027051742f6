"""Riding out a busy server.

MLflow's client repeats a request after a 408, 429 or 5xx, with backoff, for about four minutes.
It does not repeat a request to create something after a 5xx, as that may have taken effect.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Made = TypeVar("Made")

_log = logging.getLogger("debtgate")
_BUSY = "MLflow's server is busy or failing; trying again. The logs are whole, if you press Ctrl-C"
_UNSURE = (500, 502, 503, 504)


@contextmanager
def announcing_retries() -> Iterator[None]:
    """Say once that the client is repeating requests, which it would do in silence."""
    said = False

    def announce(record: logging.LogRecord) -> bool:
        nonlocal said
        if not said and str(record.msg).startswith("Incremented Retry"):
            said = True
            _log.warning(_BUSY)
        return False

    retries = logging.getLogger("urllib3.util.retry")
    level = retries.level
    retries.setLevel(logging.DEBUG)
    retries.addFilter(announce)
    try:
        yield
    finally:
        retries.removeFilter(announce)
        retries.setLevel(level)


def create_once(create: Callable[[], Made], find: Callable[[], Made | None]) -> Made:
    """Create something. If the answer is lost, look for it before asking again."""
    from mlflow import environment_variables as settings
    from mlflow.exceptions import MlflowException

    for attempt in range(settings.MLFLOW_HTTP_REQUEST_MAX_RETRIES.get()):
        try:
            return create()
        except MlflowException as error:
            # With a context, the client has run out of retries or a database has refused.
            if error.get_http_status_code() not in _UNSURE or error.__context__:
                raise
        if not attempt:
            _log.warning(_BUSY)
        time.sleep(settings.MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR.get() * 2**attempt)
        if (found := find()) is not None:
            return found
    return create()
