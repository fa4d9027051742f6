import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest

from controllers.base.errors import InputError
from plants.analytic import AnalyticPlant
from plants.contract_checks import ContractError, check_plant
from plants.registry import BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_plant_keeps_the_contract(name):
    assert "An episode gives the same bits after any other, and on a new instance" in check_plant(
        name
    )


def test_only_an_exact_plant_is_held_to_the_model():
    exact, noisy = check_plant("analytic"), check_plant("analytic", {"noise": {"position": 0.3}})
    assert set(exact) - set(noisy) == {"It claims to be exact, and follows the paper's model"}


def altered(**members):
    return type("Altered", (AnalyticPlant,), members)


def commanded(v_gain, omega_gain):
    return altered(step=lambda p, a, b: AnalyticPlant.step(p, v_gain * a, omega_gain * b))


def observed(change):
    return altered(step=lambda p, a, b: change(AnalyticPlant.step(p, a, b)))


def begun(**changes):
    return altered(reset=lambda p, episode: AnalyticPlant.reset(p, replace(episode, **changes)))


def drifting():
    calls = itertools.count()
    return altered(step=lambda p, a, b: AnalyticPlant.step(p, a + 1e-12 * next(calls), b))


def claiming_exactness(plant, spec, options):
    AnalyticPlant.__init__(plant, spec, options)
    plant.traits = replace(plant.traits, exact=True)


def recycling():
    row = []
    return observed(lambda new: row.__setitem__(slice(None), new) or row)


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (commanded(-1, 1), "along its heading"),
        (commanded(1, -1), "counter-clockwise"),
        (commanded(1, 57.3), "omega is"),
        (commanded(1.001, 1), "from the model at sample 1"),
        (observed(lambda row: row[:6]), "has 6 values"),
        (observed(lambda row: (*row[:4], -row[4], *row[5:])), "put a goal at the origin"),
        (observed(lambda row: (*row[:2], row[2] + 2 * np.pi, *row[3:])), "outside ±pi"),
        (observed(lambda row: (*row[:6], np.nan)), "omega is nan"),
        (observed(lambda row: (*row[:6], "0")), "not a float"),
        (recycling(), "same object twice"),
        (begun(start=(-4.0, 2.0, -0.9, 0.0, 0.0)), "An episode begins"),
        (begun(disturbance=lambda *_: (0.0, 0.0)), "asked only for samples"),
        (drifting(), "differs at sample 1 after another episode"),
        (altered(labels={"ghost": ["boo"]}), "labels are given"),
        (altered(stop=lambda plant: plant._k), "before the first episode': AttributeError"),
        (altered(trace=lambda _: {"a": np.ones(2), "b": np.ones(3)}), "the shapes are"),
        (altered(trace=lambda _: {"a": np.ones(2)}), "the same rows"),
    ],
)
def test_a_broken_plant_is_told_what_it_breaks(broken, cause):
    with pytest.raises(ContractError, match=cause):
        check_plant(broken)


def test_under_a_field_bundle_a_plant_must_observe_its_references():
    assert any("references" in clause for clause in check_plant("bullet", bundle="field"))
    assert any("field model" in clause for clause in check_plant("analytic", bundle="field"))
    with pytest.raises(ContractError, match=r"rate of v is 0\.04 from .* not the measured"):
        check_plant(commanded(0.8, 1), bundle="field")
    exact = altered(__init__=claiming_exactness)
    with pytest.raises(ContractError, match="keeps to the field model': it does not at sample"):
        check_plant(exact, {"field": {"jitter": 1.2, "jitter_time": 0.05, "drift": 0.0}}, "field")


def test_a_real_vehicle_is_driven_only_with_leave(tmp_path):
    options = {"physical": True, "repeatable": False, "diary": str(tmp_path / "diary")}
    with pytest.raises(InputError, match="--allow-motion"):
        check_plant("tests.harness.rigs:Rig", options)
    assert not (tmp_path / "diary").exists()
    assert check_plant("tests.harness.rigs:Rig", options, allow_motion=True)


def test_the_command_finds_a_plant_in_the_working_folder(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "my_carts.py").write_text(
        "from plants.analytic import AnalyticPlant as Good\n"
        "from plants.contract import Plant\n"
        "class Bad(Good):\n"
        "    def step(self, a_v, a_omega): return super().step(a_omega, a_v)\n"
    )
    good = cli("check-plant", "my_carts:Good", "--set", "noise.speed=0.01")
    assert (good.status, good.out.count("ok  ")) == (0, 10)
    bad = cli("check-plant", "my_carts:Bad")
    assert (bad.status, bad.err.count("\n")) == (1, 1)
    abstract = cli("check-plant", "my_carts:Plant")
    assert (abstract.status, abstract.err) == (2, "error: 'my_carts:Plant' lacks reset and step\n")
