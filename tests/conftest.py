import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from controllers.spec import load_spec
from harness.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads the user's receipts and recovery sets, or leaves any there."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def field_bundle():
    from controllers.bundle import load_bundle

    return load_bundle("field")


@pytest.fixture(scope="session")
def spec():
    return load_spec("reference")


@pytest.fixture(scope="session")
def bundle():
    from controllers.bundle import load_bundle

    return load_bundle("reference")


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's test files, which are never copied into the project."""
    folder = os.environ.get("DEBTGATE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DEBTGATE_TEST_DATA to the folder of public test files")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder; gives .status, .out and .err."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
