"""What users stored or wrote with version 0.1.0 keeps working.

That release wrote folder/ from files/campaign.toml, and files/policy.npz, api.json and script.out.
It also read the other files. None is ever made again. The folder's bundle is the shipped
`reference`, whose bytes its manifest pins.
"""

import inspect
import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import debtgate
from controllers.learning.user_policy import adopt_policy, load_policy
from harness.audit.caveats import EMULATED
from hw.node.vehicle_file import load_settings
from tests.harness.rigs import logs, python, record

FOLDER, FILES = (Path(__file__).with_name(name) for name in ("folder", "files"))


@pytest.fixture
def folder(tmp_path, bundle):
    bundle.save(shutil.copytree(FOLDER, tmp_path / "stored") / "bundle")
    return tmp_path / "stored"


def test_the_folder_replays_and_gives_the_tables_that_it_gave(folder):
    assert debtgate.replay(folder) == (5, len(debtgate.read_steps(folder)))
    results = debtgate.report(folder, figures=False)
    assert "Audit passed" in results.text() and EMULATED in results.text()
    assert results.episodes["vehicle"].tolist() == ["simulated"] * 3 + ["emulated"] * 2
    assert results.episodes["certified"].all()
    tables = list(FOLDER.glob("tables/*.csv"))
    assert len(tables) == 12
    for file in tables:
        then, now = pd.read_csv(file), pd.read_csv(folder / "tables" / file.name)
        # The paper's counts stood beside trials that they had nothing to do with.
        then = then[then["plant"] != "published"] if "plant" in then else then
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, obj=file.name)
    assert logs(folder) == logs(FOLDER)


def test_a_half_run_folder_goes_on_to_the_same_values(folder):
    then = debtgate.read_steps(folder)
    for number in (1, 2, 3):  # An episode on each plant.
        (folder / f"steps/part-{number:05d}.parquet").unlink()
    record(FILES / "campaign.toml", folder)
    now = debtgate.read_steps(folder)
    assert "emulated" in now and "emulated" not in then
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=0, atol=1e-6)
    assert not debtgate.report(folder, figures=False).failures


def test_a_specification_policy_and_vehicle_file_open(spec):
    assert debtgate.load_spec(FILES / "spec.toml").field is None
    policy = load_policy(FILES / "policy.npz", spec)
    assert policy.actions[1, 0, 0, 0].tolist() == [0.3, -0.3]
    assert abs(adopt_policy(policy, spec)[1]).max() == 0.3
    vehicle = load_settings(FILES / "vehicle.toml")
    assert (vehicle.chassis.mass, len(vehicle.geofence)) == (6000, 4)


def test_every_public_name_keeps_its_arguments_in_order():
    for name, then in json.loads((FILES / "api.json").read_text()).items():
        public = getattr(debtgate, name)
        if then:
            assert list(inspect.signature(public).parameters)[: len(then)] == then, name


def test_a_script_prints_what_it_printed(tmp_path):
    with python(FILES / "script.py", cwd=tmp_path, stdout=subprocess.PIPE) as script:
        assert script.communicate()[0] == (FILES / "script.out").read_text()
    assert script.returncode == 0
