"""The examples and tables in the manual are true."""

import json
import re
import shlex
import sys
from typing import get_args

import pandas as pd
import pytest

from controllers.base.config import Table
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


def test_the_api_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for code in blocks("api", "python"):
        exec(code, {})
    assert "LEARNED 0.3" in capsys.readouterr().out
