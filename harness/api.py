"""The Python API: all that the commands do. docs/api.md is the manual.

Only these names are public. Other modules may change from one release to the next.
"""

from pathlib import Path

import pandas as pd

from controllers.base.config import Table
from controllers.base.errors import CertificateError, DebtgateError, InputError
from controllers.bundle import Bundle, Claims, load_bundle
from controllers.learning.user_policy import FrozenPolicy
from controllers.spec import Spec, load_spec
from controllers.supervisor import Authority, Decision, Event, Status, Supervisor
from harness import results
from harness.audit.replay import replay
from harness.campaigns import run
from harness.certificates import Build, build, check, draw_sets, falsify, freeze, literal, query
from harness.field.session import FieldOptions
from harness.logfiles import parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.mlflow_store import rebuild_store as rebuild_mlflow
from harness.pose_export import export_odometry, export_states
from harness.results import Results
from harness.results.video import video
from plants.contract import Episode, Plant, PlantFault, Traits, observe
from plants.contract_checks import ContractError, check_plant

__all__ = [
    "Authority", "Build", "Bundle", "CertificateError", "Claims", "ContractError", "DebtgateError",
    "Decision", "Episode", "Event", "FieldOptions", "FrozenPolicy", "InputError", "Plant",
    "PlantFault", "Results", "Spec", "Status", "Supervisor", "Table", "Traits", "build", "check",
    "check_plant", "draw_sets", "export_odometry", "export_states", "falsify", "freeze", "literal",
    "load_bundle", "load_spec", "observe", "query", "read_steps", "rebuild_mlflow", "replay",
    "report", "run", "video",
]  # fmt: skip


def report(folder: str | Path, *, figures: bool = True) -> Results:
    """Audit a campaign's logs, and write its tables, figures and page again.

    Interrupted trials are salvaged first. A failed audit raises nothing: see `Results.failures`.
    """
    return results.report(folder, figures=figures)


def read_steps(
    folder: str | Path, columns: list[str] | None = None, **keys: str | int
) -> pd.DataFrame:
    """A campaign's step log, or the part of it with these values: `arm="gated", seed=3`."""
    steps = CampaignFolder(folder).path / parquet_parts.STEPS
    filters = [(name, "==", value) for name, value in keys.items()]
    try:
        return pd.read_parquet(steps, columns=columns, filters=filters or None)
    except (ValueError, NotImplementedError, OSError) as error:
        raise InputError(f"{steps}: {str(error).partition(chr(10))[0][:200]}") from None
