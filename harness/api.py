"""The Python API: all that the commands do. `import debtgate` gives it, and docs/api.md says how.

Only these names are public. Other modules may change from one release to the next.
"""

from controllers.base.config import Table
from controllers.base.errors import CertificateError, DebtgateError, InputError
from controllers.bundle import Bundle, Claims, load_bundle
from controllers.design.search import Design
from controllers.learning.user_policy import FrozenPolicy
from controllers.spec import Spec, load_spec
from controllers.supervisor import Authority, Decision, Event, Status, Supervisor
from harness.audit.replay import replay
from harness.campaigns import run
from harness.certificates import Build, build, check, draw_sets, falsify, freeze, literal, query
from harness.designing import design
from harness.field.session import FieldOptions
from harness.identify import Identified, identify
from harness.logfiles.step_frames import read_steps
from harness.mlflow_store import rebuild_store as rebuild_mlflow
from harness.pose_export import export_odometry, export_states
from harness.results import Results, report
from harness.results.bag import export_bag
from harness.results.video import video
from plants.contract import Episode, Plant, PlantFault, Traits, observe
from plants.contract_checks import ContractError, check_plant

__all__ = [
    "Authority", "Build", "Bundle", "CertificateError", "Claims", "ContractError", "DebtgateError",
    "Decision", "Design", "Episode", "Event", "FieldOptions", "FrozenPolicy", "Identified",
    "InputError", "Plant", "PlantFault", "Results", "Spec", "Status", "Supervisor", "Table",
    "Traits", "build", "check", "check_plant", "design", "draw_sets", "export_bag",
    "export_odometry", "export_states", "falsify", "freeze", "identify", "literal", "load_bundle",
    "load_spec", "observe", "query", "read_steps", "rebuild_mlflow", "replay", "report", "run",
    "video",
]  # fmt: skip
