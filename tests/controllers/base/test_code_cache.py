"""Each test imports a small package afresh, as a new process would, and keeps its cache."""

import errno
import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import controllers

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

HEAD = "from typing import NamedTuple\nfrom controllers.base.jit import jit\n"
SOURCES = {
    "constants": "GAIN = 2.0\nOFFSET = 10.0\n",
    "shapes": HEAD + "class Pair(NamedTuple):\n    low: float\n    high: float\n",
    "inner": HEAD + "from toy.constants import GAIN\n@jit\ndef scaled(x):\n    return GAIN * x\n",
    "outer": HEAD + "from toy import constants, inner\n"
    "@jit\ndef answer(pair):\n    return inner.scaled(pair.high) + constants.OFFSET\n",
}


class Toy:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in {"__init__": "", **SOURCES}.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        self.outer, self.shapes = map(importlib.import_module, ("toy.outer", "toy.shapes"))
        return self

    def answer(self):
        return self.outer.answer(self.shapes.Pair(1.0, 3.0))

    @property
    def was_cached(self):
        return bool(self.outer.answer.stats.cache_hits)

    @property
    def files(self):
        return list(Path(self.outer.answer.stats.cache_path).glob("*.nbc"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    toy = Toy(tmp_path / "toy")
    yield toy
    toy.forget()


def test_code_that_has_not_changed_is_not_compiled_again(toy):
    assert (toy.load().answer(), toy.was_cached) == (16, False)
    assert (toy.load().answer(), toy.was_cached) == (16, True)


@pytest.mark.parametrize(
    ("edit", "right"),
    [
        (("inner", "GAIN * x", "GAIN + x"), 15),
        (("constants", "2.0", "4.0"), 22),
        (("constants", "10.0", "20.0"), 26),
        (("shapes", "low: float\n    high", "high: float\n    low"), 12),
    ],
    ids=["callee", "imported constant", "module's constant", "order of fields"],
)
def test_an_edit_to_another_module_replaces_the_code(toy, edit, right):
    assert toy.load().answer() == 16
    toy.edit(*edit)
    assert toy.load().answer() == right
    assert len(toy.files) == 2


def test_an_edit_between_two_imports_is_not_stored_under_the_new_text(toy):
    toy.load()
    toy.edit("inner", "GAIN * x", "GAIN + x")
    importlib.reload(toy.outer)
    assert toy.answer() == 16
    assert toy.load().answer() == 15


def test_reloading_runs_the_new_code(toy):
    toy.load().answer()
    toy.edit("inner", "GAIN * x", "GAIN + x")
    importlib.reload(toy.outer.inner)
    importlib.reload(toy.outer)
    assert toy.answer() == 15
    toy.edit("inner", "", "")
    assert toy.load().answer() == 16


def test_a_caller_of_code_with_outdated_constants_is_not_stored(toy):
    assert toy.load().outer.inner.scaled(1.0) == 2
    toy.outer.inner.GAIN = 4.0
    assert toy.answer() == 16  # The callee keeps the gain that it was compiled with.
    toy.load().outer.inner.GAIN = 4.0
    assert toy.answer() == 22


@pytest.mark.parametrize(
    "tear",
    [lambda data: b"", lambda data: data[:-100], lambda data: data[:400] + bytes(99) + data[499:]],
    ids=["empty", "cut short", "a hole"],
)
def test_a_torn_file_is_compiled_again_and_mended(toy, tear):
    toy.load().answer()
    for file in toy.files:
        file.write_bytes(tear(file.read_bytes()))
    assert (toy.load().answer(), toy.was_cached) == (16, False)
    assert (toy.load().answer(), toy.was_cached) == (16, True)


@pytest.mark.parametrize("refused", [(tempfile, "TemporaryFile"), (Path, "write_bytes")])
def test_a_cache_that_cannot_be_written_only_costs_time(toy, monkeypatch, refused):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(*refused, refuse)
    assert toy.load().answer() == 16
    assert (toy.load().answer(), toy.was_cached) == (16, False)


def test_the_digest_names_the_sources_as_loaded_or_nothing(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(controllers.__file__).parent, tmp_path / "controllers", ignore=ignored)
    script = (
        "import controllers\n{}\n"
        "from controllers.base.loaded_sources import loaded_digest\nprint(loaded_digest())"
    )

    def digest(meanwhile=""):
        words = sys.executable, "-E", "-c", script.format(meanwhile)
        return subprocess.check_output(words, cwd=tmp_path, text=True).strip()

    before = digest()
    assert digest() == before
    assert digest("print('#', file=open('controllers/grid.py', 'a'), flush=True)") == "None"
    assert digest() not in (before, "None")
