"""A copy of campaigns' results in MLflow. The logs are the record; docs/mlflow.md is the manual."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from controllers.base.errors import DebtgateError, InputError
from harness.arguments import path_argument
from harness.execution.collector import collecting_seldom
from harness.logfiles.folder import MANIFEST
from harness.mlflow_store.connection import connect_store, tracking_uri
from harness.mlflow_store.runs import RunWriter
from harness.results import Results, report

__all__ = ["publish_campaign", "rebuild_store"]

_log = logging.getLogger("debtgate")


def _store(results: Results) -> int:
    """The number of runs written."""
    with collecting_seldom(), connect_store(tracking_uri()) as (client, artifacts):
        writer = RunWriter(client, artifacts, results)
        writer.write()
    _log.info("MLflow: %d runs written to '%s'; see 'debtgate ui'", writer.written, writer.name)
    return writer.written


def publish_campaign(results: Results) -> None:
    """Bring the store up to date with a campaign. A failure is only a warning."""
    try:
        _store(results)
    except DebtgateError as error:
        _log.warning(
            "%s. The logs are whole; 'debtgate mlflow' adds them later", str(error).rstrip(".")
        )


def rebuild_store(folders: str | Path | Iterable[str | Path]) -> dict[Path, int]:
    """Report on each campaign in these folders or just below, and bring the store up to date.

    Args:
        folders: One path or several.

    Returns:
        How many runs were written for each campaign's folder.

    Raises:
        InputError: A folder cannot be read. The others are done first.
        DebtgateError: MLflow failed.
    """
    campaigns: list[Path] = []
    many = isinstance(folders, Iterable) and not isinstance(folders, str)
    for given in cast(Iterable[object], folders if many else [folders]):
        folder = path_argument("folders", given)
        found = [*folder.glob(MANIFEST)] or sorted(folder.glob(f"*/{MANIFEST}"))
        if not found:
            raise InputError(f"{folder}: neither it nor a folder in it has a campaign's {MANIFEST}")
        campaigns += [manifest.parent for manifest in found]
    written, unread = {}, []
    for campaign in dict.fromkeys(campaigns):
        try:
            written[campaign] = _store(report(campaign))
        except InputError as error:
            unread.append(str(error))
    if unread:
        raise InputError("; ".join(unread))
    return written
