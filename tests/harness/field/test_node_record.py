"""What a trial's folder keeps of the node, and what the pre-flight asks of it."""

import errno
import json
import tomllib
from contextlib import closing
from importlib.metadata import version

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from msgspec.structs import replace

from controllers.base.errors import DebtgateError
from controllers.spec import load_spec
from harness.field.session import FieldOptions
from harness.logfiles import journal, parquet_parts
from hw.link.protocol import State, Welcome, decode_reply, encode
from plants.contract import OBSERVED, Episode, PlantFault
from plants.robot import RobotOptions, RobotPlant
from tests.harness.field.virtual_trials import (
    await_the_journal,
    campaign,
    drive,
    logged,
    node_on_network,
)
from tests.harness.rigs import record
from tests.hw.network import ADDRESS


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_the_folder_holds_the_nodes_own_settings_and_all_of_the_trial(monkeypatch, tmp_path):
    fence = (-5.0, -5.0), (20.0, -5.0), (20.0, 5.0), (-5.0, 5.0)
    with node_on_network(monkeypatch, geofence=fence) as network:
        truth = network.node.drive.extras
        monkeypatch.setattr(network.node.drive, "extras", lambda: {**truth(), "battery V": 48.5})
        drive(tmp_path, horizon=1.0)
    (plant,) = tomllib.loads((tmp_path / "campaign.toml").read_text())["plants"]
    assert plant["options"] == {"address": ADDRESS}
    (machine,) = (json.loads(file.read_text()) for file in (tmp_path / "machines").iterdir())
    assert version("debtgate") in machine["software"]
    assert tomllib.loads(machine["settings"])["emulation"]["geofence"] == list(map(list, fence))

    trace = logged(tmp_path, "timeout", "horizon").trace
    braking = trace[trace.armed == 0]
    assert (braking.v_ref.iloc[0] > 0.3, braking.v_ref.iloc[-1]) == (True, 0)
    assert set(braking.extra_battery_V.dropna()) == {48.5}
    assert braking.x.dropna().iloc[-1] == pytest.approx(braking.extra_true_x.max(), abs=0.02)
    assert np.diff(trace.pose_captured.dropna()) == pytest.approx(0.05)
    assert braking.pose_captured.count() > 5


def test_a_part_that_cannot_be_stored_is_recovered_with_its_outcome_and_braking(
    monkeypatch, tmp_path
):
    with node_on_network(monkeypatch), monkeypatch.context() as disk:
        disk.setattr(parquet_parts, "store_part", no_space)
        with pytest.raises(DebtgateError, match="the disk is full; the robot was stopped"):
            drive(tmp_path, horizon=1.0)
    trial = logged(tmp_path, "timeout", "the horizon was reached")
    assert (len(trial.rows), trial.trace.armed.iloc[-1], trial.trace.v_ref.iloc[-1]) == (21, 0, 0)


def test_a_journal_that_the_disk_cut_short_is_recovered_under_that_cause(monkeypatch, tmp_path):
    with node_on_network(monkeypatch) as network, monkeypatch.context() as disk:

        def fill():
            await_the_journal()
            disk.setattr(journal.Journal, "append", no_space)
            disk.setattr(parquet_parts, "store_part", no_space)
            await_the_journal()

        network.strike = fill
        with pytest.raises(DebtgateError, match="the disk is full; the robot was stopped"):
            drive(tmp_path)
    logged(tmp_path, "interrupted", "^the disk is full$")


def test_a_journal_whose_trace_gains_a_column_reads_whole(tmp_path):
    written = journal.Journal(tmp_path, 0)
    written.append(None, pa.table({"node_time": [1.0]}))
    written.append(pa.table({"outcome": ["goal"]}), pa.table({"node_time": [2.0], "x": [5.0]}))
    journal.salvage_journals(tmp_path)
    trace = pd.read_parquet(tmp_path / "traces").fillna(-1)
    assert trace.to_dict("list") == {"node_time": [1, 2], "x": [-1, 5]}


def test_the_preflight_refuses_a_goal_outside_the_geofence(monkeypatch, tmp_path):
    fence = (-5.0, -5.0), (5.0, -5.0), (5.0, 5.0), (-5.0, 5.0)
    with node_on_network(monkeypatch, geofence=fence) as network:
        with pytest.raises(DebtgateError, match=r"pre-flight failed: the goal.*outside the geof"):
            record(campaign(), tmp_path, field=FieldOptions(confirm=lambda _: "quit"))
        assert network.node.safety.owner is None


@pytest.fixture
def under_field_bundle(monkeypatch):
    """The network, on which trouble begins at once, and a plant that reads the references."""
    plant = RobotPlant(load_spec("field"), RobotOptions(address=ADDRESS))
    with node_on_network(monkeypatch) as network, closing(plant):
        network.struck = True
        yield network, plant


def test_a_field_bundle_refuses_a_node_that_sends_no_references(under_field_bundle):
    def without_extras(data):
        reply = decode_reply(data)
        return [(0.0, encode(replace(reply, extras={})) if isinstance(reply, State) else data)]

    network, plant = under_field_bundle
    network.replies = without_extras
    with pytest.raises(PlantFault, match="sends no velocity references"):
        plant.preflight()


def test_a_field_bundle_refuses_a_node_that_does_not_promise_exact_ones(under_field_bundle):
    def as_released(data):
        if isinstance(reply := decode_reply(data), Welcome):
            reply = replace(reply, terms=replace(reply.terms, references=False))
        return [(0.0, encode(reply))]

    network, plant = under_field_bundle
    network.replies = as_released
    with pytest.raises(PlantFault, match="does not promise exact velocity references"):
        plant.preflight()


def test_the_references_are_the_exact_integral_of_late_commands(under_field_bundle):
    network, plant = under_field_bundle
    network.commands = lambda data: [(0.02, data)]
    commands = np.random.default_rng(0).uniform((0.0, -0.3), 0.3, (20, 2))
    seen = [plant.reset(Episode(0, (-6.0, 0.0, 0.0, 0.0, 0.0), 20, None))]
    seen += [plant.step(*command) for command in commands]
    references = np.array(seen)[:, [OBSERVED.index("v"), OBSERVED.index("omega")]]
    assert np.diff(references, axis=0) / 0.05 == pytest.approx(commands, abs=1e-9)
