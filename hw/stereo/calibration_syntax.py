"""Calibration files (YAML, JSON, XML or KITTI text) as flat keys, whatever wrote them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.textfiles import read_text

_BARE_ROW = re.compile(r"\s*[-+.\d][-+.\deE\s,]*")
_DIRECTIVES = re.compile(r"^%YAML.*$|!!opencv-[\w-]+", re.MULTILINE)
_TIGHT_COLON = re.compile(r"^( *[A-Za-z][\w.]*):(?=\S)", re.MULTILINE)


class CalibrationKeys:
    """The top-level keys of some files, in any letter case. Errors name the file and the key."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.name = " and ".join(map(str, paths))
        self._entries: dict[str, tuple[Path, Any]] = {}
        for path in paths:
            for key, value in _parse(path).items():
                self._entries.setdefault(str(key).strip().lower(), (path, value))

    def find(self, *names: str) -> str | None:
        """The first of these keys that is present."""
        return next((name for name in names if name.lower() in self._entries), None)

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._entries[key.lower()][0]}: '{key}': {cause}")

    def text(self, key: str, default: str) -> str:
        value = self._entries.get(key.lower(), (None, default))[1]
        if not isinstance(value, str):
            raise self.error(key, "should be one word")
        return value.strip().strip('"').lower()

    def number(self, *names: str, default: float | None = None) -> float:
        if default is not None and self.find(*names) is None:
            return default
        return float(self.numbers(names, 1)[0])

    def numbers(self, names: Sequence[str], *counts: int) -> Floats:
        """The flat, finite numbers under the first of `names`, of one of the given counts."""
        key = self.find(*names)
        if key is None:
            raise InputError(f"{self.name}: missing key {' or '.join(map(repr, names))}")
        value = self._entries[key.lower()][1]
        if isinstance(value, dict):
            value = next((v for k, v in value.items() if str(k).lower() == "data"), None)
        if isinstance(value, str):
            value = value.replace(",", " ").split()
        if not isinstance(value, list) or len(value) > 16:
            raise self.error(key, "should be at most 16 numbers")
        words = [word for row in value for word in (row if isinstance(row, list) else [row])]
        if len(words) not in counts:
            wanted = " or ".join(map(str, counts))
            raise self.error(key, f"has {len(words)} values; expected {wanted}")
        return np.array([self._finite(key, word) for word in words])

    def _finite(self, key: str, word: object) -> float:
        if not isinstance(word, str):
            raise self.error(key, "is nested too deeply")
        try:
            if abs(number := float(word)) < 1e9:
                return number
        except ValueError:
            pass
        raise self.error(key, f"{word[:40]!r} is not a finite number below 1e9")


def _parse(path: Path) -> dict[Any, Any]:
    text = read_text(path).replace("\t", " ").replace("\xa0", " ")
    lines = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    if not lines:
        raise InputError(f"{path}: is empty")
    if all(map(_BARE_ROW.fullmatch, lines)):
        return {f"P{camera}": line for camera, line in enumerate(lines)}
    if lines[0].lstrip().startswith("<"):
        return _parse_xml(path, text)
    try:
        # OpenCV's dialect is not quite YAML. BaseLoader builds only strings, lists and dicts.
        plain = _TIGHT_COLON.sub(r"\1: ", _DIRECTIVES.sub("", text))
        document = next(yaml.load_all(plain, yaml.BaseLoader), None)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}: line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not valid YAML") from None
    return document if isinstance(document, dict) else {}


def _parse_xml(path: Path, text: str) -> dict[str, str | None]:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not supported")
    try:
        return {n.tag: n.findtext("data", n.text) for n in ElementTree.fromstring(text.strip())}
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
