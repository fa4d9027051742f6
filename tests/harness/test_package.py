"""The package `debtgate`, and users' own modules beside ours."""

import subprocess
import sys
from importlib.metadata import version

import pytest

import debtgate
from harness import api
from tests.harness.rigs import logs, python, record, saved, steps

CART = """
from tests.harness.rigs import Rig

class Cart(Rig):
    def seen(self):
        return *super().seen()[:-2], {}, 0.0
"""


def test_debtgate_is_the_whole_api_and_has_a_version(cli):
    names = {}
    exec("from debtgate import *", names)
    assert all(names[name] is getattr(api, name) for name in api.__all__)
    assert set(api.__all__) < set(dir(debtgate)) and not hasattr(debtgate, "rnu")
    assert cli("--version").out == f"debtgate {version('debtgate')}\n"
    assert debtgate.__version__ == version("debtgate")


@pytest.mark.parametrize("file", ["plants.py", "controllers/__init__.py", "hw.py", "harness.py"])
def test_a_module_that_hides_one_of_ours_is_named_and_never_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit('ran')")
    errors = []
    for words in (("-c", "import debtgate"), ("-m", "debtgate", "--version")):
        with python(*words, cwd=tmp_path, stderr=subprocess.PIPE) as process:
            errors.append(process.communicate()[1])
    script, command = errors
    assert f"ImportError: {tmp_path / file} hides debtgate's own package" in script
    assert command.startswith(f"error: {tmp_path / file} hides") and command.count("\n") == 1
    assert process.returncode == 2


def test_a_plant_is_found_by_its_file_whatever_that_is_called(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    campaign = {"arms": ["gated"], "seeds": 2, "horizon": 0.1, "plants": ["plants.py:Cart"]}
    for mark in (1.0, 2.0):
        (home := tmp_path / f"my lab {mark}").mkdir()
        (home / "plants.py").write_text(CART.format(mark))
        folder = record(saved(home / "c.toml", campaign), home / "out")
        assert set(steps(folder).odometer) == {mark}
    again = record(folder.path / "campaign.toml", tmp_path / "again", workers=2)
    assert logs(again) == logs(folder)

    refused = cli("run", saved(home / "c.toml", campaign | {"plants": ["plants:Cart"]}))
    assert refused.status == 2 and "by its file, as 'plants.py:Cart'" in refused.err
    missing = cli("check-plant", "absent.py:Cart")
    assert missing.status == 2 and "No such file" in missing.err
