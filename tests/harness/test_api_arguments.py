"""Public functions take a path, a name or the loaded object, and refuse anything else."""

import inspect
from pathlib import Path

import pytest

from harness import api
from tests.harness.rigs import record, rigged

PATHS = {"folder", "folders", "out", "file", "left", "right", "calibration_files", "settings_file"}
SUBJECTS = {"bundle", "spec", "campaign", "plant", "policy", "states"}


def wrong_kinds():
    """Every argument of the API that takes a path, a name or a loaded object."""
    for name in api.__all__:
        public = getattr(api, name)
        if inspect.isfunction(public) or name == "Supervisor":
            for argument in inspect.signature(public).parameters.keys() & (PATHS | SUBJECTS):
                yield name, argument


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    """A fit value for each required argument."""
    home = tmp_path_factory.mktemp("api")
    folder = record(rigged(), home / "logs").path
    (poses := home / "poses.txt").write_text("0 0 0 0 0 0 0 1\n0.1 0 0 0 0 0 0 1\n")
    values = {"folder": folder, "folders": [folder], "file": poses, "left": home, "right": home}
    values |= {"calibration_files": poses, "bundle": "reference", "spec": "reference"}
    values |= {"campaign": rigged(), "plant": "analytic", "states": [(5, 0, 0, 0)]}
    return values | {"policy": lambda state: 0, "frame": "body", "out": "out.gif"}


@pytest.mark.parametrize(("name", "argument"), sorted(wrong_kinds()))
def test_an_argument_of_the_wrong_kind_is_an_input_error(name, argument, valid, cli):
    public = getattr(api, name)
    parameters = inspect.signature(public).parameters
    needed = [n for n, p in parameters.items() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    given = {n: valid.get(n, 1.0) for n in {*needed, *parameters.keys() & {"frame"}}}
    given |= {"out": "out.csv"} if name == "export_states" else {}
    for wrong in (3, object(), b"reference", *[None] * (argument in needed)):
        with pytest.raises(api.InputError):
            public(**given | {argument: wrong})


def test_a_bundle_or_specification_is_a_path_a_name_or_the_object(bundle, spec, cli):
    bundle.save("saved")
    for given in (bundle, "reference", "saved", Path("saved")):
        assert api.load_bundle(given).digest == bundle.digest
        assert api.query(given, [(5, 0, 0, 0)])["handoff_safe"].all()
        assert api.Supervisor(given).decide(api.Supervisor.start, 5.0, 0.0, 0.0, 0.0).a_v > 0
        assert api.check_plant("analytic", bundle=given)
        campaign = rigged(bundle=given, seeds=1)
        assert record(campaign, "out").manifest["bundles"]["bundle"]["digest"] == bundle.digest
    assert record(rigged(seeds=1), "out", changes={"bundle": bundle}).parts()
    for given in (bundle.spec, "saved/spec.toml", Path("saved/spec.toml")):
        assert api.load_spec(given) == bundle.spec
    assert api.load_spec(spec) == api.load_spec("reference")
