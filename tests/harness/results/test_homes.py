"""Arms and tables are each stated once: a new one needs no second edit."""

import subprocess

from harness.results.tables import TABLES
from harness.results.tables.table import Table, text_column
from tests.harness.audit.scripts import CLEAN, audited, episode
from tests.harness.rigs import python

NEW_ARM = """
from controllers.arms import ARMS, Arm
ARMS["eager"] = Arm("eager", "Eager", learns=True, monitors=True, reenters=True)

import debtgate
from tests.harness.rigs import VEHICLE, rigged

try:
    debtgate.run(rigged(VEHICLE, arms=["eager"]), "real", mlflow=False)
except debtgate.InputError as error:
    print(error)
campaign = {"seeds": [46], "disturbance": {"kind": "held"}, "sweep": {"horizon": [1.0, 15.0]}}
results = debtgate.run(campaign, "out", workers=1, mlflow=False)
print(results.failures, debtgate.replay("out").episodes)
violations = results.tables["debt_audit"].groupby("arm").debt_violations.sum()
print(violations["eager"] == violations["ungated"] > 0)
"""


def test_a_new_arm_is_tabulated_and_drawn_but_kept_off_a_real_vehicle(tmp_path):
    with python("-c", NEW_ARM, cwd=tmp_path, stdout=subprocess.PIPE) as script:
        refusal, *results = script.communicate()[0].splitlines()
    assert "the guarantee does not cover the arm 'eager'" in refusal
    assert not (tmp_path / "real").exists()
    assert results == ["[] 12", "True"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    for point in ("1.0", "15.0"):
        assert f"<figcaption>Plant: analytic horizon={point}. (a) How the episodes ended" in page


def test_a_new_table_is_in_every_output(tmp_path, monkeypatch):
    table = Table("tyres", "Tyre wear", [{"tread": "bald"}], [text_column("Tread", "tread")])
    monkeypatch.setitem(TABLES, "Wear", [lambda audit: table])
    results = audited(tmp_path, episode(CLEAN))
    assert results.tables["tyres"]["tread"].tolist() == ["bald"]
    assert "bald" in results.text(all_tables=True)
    for name in ("tables/tyres.csv", "tables/tyres.md", "tables/tyres.tex", "report.html"):
        assert "bald" in (results.folder / name).read_text("utf-8")
