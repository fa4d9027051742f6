"""docs/reports.md names everything that a report holds."""

import re

from harness.audit.bounds import BOUNDS
from harness.audit.episode import TIMES
from harness.audit.residuals import ERRORS
from harness.results.tables import TABLES
from tests.harness.audit.scripts import CLEAN, audited, episode
from tests.harness.rigs import ROOT


def test_every_table_column_bound_and_error_is_documented(tmp_path):
    link = {"round_trip": 0.002, "pose_age": 0.04, "wall_time": 1.8e9, "missed_deadline": 0}
    results = audited(
        tmp_path,
        episode(CLEAN, variant="a"),
        episode("L6 L5 5", "ungated", outcome="timeout", variant="a"),
        episode(CLEAN, variant="b", **link),
        plants=[{"plant": "analytic", "variant": name} for name in "ab"],
    )
    # All but side_by_side, published and the three of a field bundle.
    assert len(results.tables) == sum(map(len, TABLES.values())) - 5
    names = {*results.tables, *results.episodes, *BOUNDS, *ERRORS, *TIMES}
    for name in (column for table in results.tables.values() for column in table):
        subject, _, measure = name.rpartition("_")
        family = "ERROR" if subject in ERRORS else "TIME" if subject in TIMES else None
        names.add(f"{family}_{measure}" if family and measure != "bound" else name)
    names = {re.sub(r"^used_.*", "used_KEY", name) for name in names}
    names = {re.sub(r"^(asked|drawn)_.*", "asked_distance_low", name) for name in names}
    pages = (ROOT / "docs" / f"{name}.md" for name in ("reports", "logs"))
    documented = re.findall(r"`(\w+)`", "".join(page.read_text("utf-8") for page in pages))
    assert names - set(documented) == set()
