"""The examples and tables in the manual are true."""

import json
import pkgutil
import re
import shlex
import sys
from typing import get_args

import pandas as pd
import pytest

from controllers.base.config import Table
from controllers.learning.user_policy import load_policy
from controllers.spec import Spec
from harness.campaign_file import Campaign, PlantEntry
from harness.planning.resolve import resolve_campaign
from tests.harness.rigs import FIELD, ROOT, record, rigged, steps


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def keys(table, under=""):
    for name, field in table.model_fields.items():
        kinds = field.annotation, *get_args(field.annotation)
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)]
        yield from keys(inner[0], f"{under}{name}.") if inner else [under + name]


def test_the_campaign_examples_are_valid(tmp_path):
    variants = []
    for text in blocks("campaigns", "toml"):
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        variants.append(len(resolve_campaign(tmp_path / "example.toml").variants))
    assert variants == [2, 15]


def test_every_campaign_key_is_documented():
    text = page("campaigns")
    assert [key for key in (*keys(Campaign), *keys(PlantEntry)) if f"`{key}`" not in text] == []


def test_every_column_and_manifest_key_is_documented(tmp_path):
    folder = record(rigged(FIELD, seeds=1), tmp_path)
    names = *steps(folder), *json.loads((tmp_path / "manifest.json").read_text())
    assert [name for name in names if f"`{name}`" not in page("logs")] == ["odometer", "surface"]


def test_the_example_reads_the_smallest_repayment(tmp_path, monkeypatch, capsys, bundle):
    monkeypatch.chdir(tmp_path)
    record("ablation")
    exec(blocks("logs", "python")[0], {})
    assert float(capsys.readouterr().out) == pytest.approx(bundle.claims.repayment + 0.05, abs=0.05)


def test_the_worked_plant_passes_the_suite_and_runs(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    for name, language in (("carts.py", "python"), ("lag.toml", "toml")):
        (tmp_path / name).write_text(blocks("plants", language)[0], encoding="utf-8")
    check, run = (shlex.split(line)[1:] for line in blocks("plants", "sh")[0].splitlines())
    assert cli(*check).status == 0
    assert cli(*run, "--no-mlflow", "--workers", 2).status == 0
    held = pd.read_parquet("logs/lag/episodes.parquet").query("arm == 'gated'").assumptions_held
    assert held.isna().tolist() == [True] * 3 + [False] * 3
    assert not held.any()
    assert steps("logs/lag").drive_v.abs().max() > 0


def test_every_specification_key_is_documented():
    text = page("specification")
    assert [key for key in keys(Spec) if f"`{key}`" not in text] == []


def test_every_equation_of_the_paper_leads_to_code_that_exists():
    rows = re.findall(r"(?m)^\| (\d.*?) \|.*\|(.*)\|$", page("paper"))
    spans = re.findall(r"(\d+)(?: to (\d+))?", " ".join(numbers for numbers, _ in rows))
    mapped = [n for first, last in spans for n in range(int(first), int(last or first) + 1)]
    assert sorted(mapped) == list(range(1, 45))
    for name in re.findall(r"`(.*?)`", " ".join(code for _, code in rows)):
        assert pkgutil.resolve_name(name if name.startswith("harness") else f"controllers.{name}")


def test_the_api_and_policy_examples_run(tmp_path, monkeypatch, capsys, spec):
    monkeypatch.chdir(tmp_path)
    for code in blocks("api", "python") + blocks("policies", "python"):
        exec(code, {})
    assert "LEARNED 0.3" in capsys.readouterr().out
    assert abs(load_policy(tmp_path / "pursue.npz", spec).actions).max() == 0.3


def test_the_stated_claims_are_the_shipped_bundles(bundle):
    rows = re.findall(r"(?m)\| `(\w+)` \| ([\d.]+%?) \|$", page("guarantee"))
    assert len(rows) == 8
    for key, stated in rows:
        value = getattr(bundle.claims, key)
        assert stated in (f"{value:.1%}", f"{value:.4g}")
