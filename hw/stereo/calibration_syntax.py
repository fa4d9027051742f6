"""Calibration files (YAML, JSON, XML, INI, oST or KITTI text) as flat keys, whatever wrote them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml

from controllers.base.arrays import Floats
from controllers.base.errors import InputError
from controllers.base.textfiles import read_text

_BARE_ROW = re.compile(r"\s*[-+.\d][-+.\deE\s,]*")
_DIRECTIVES = re.compile(r"^%YAML.*$|!!opencv-[\w-]+", re.MULTILINE)
_TIGHT_COLON = re.compile(r"^( *[A-Za-z][\w.]*):(?=\S)", re.MULTILINE)
_SECTION = re.compile(r"^ *\[([A-Za-z][\w/ ]*)\] *$", re.MULTILINE)
_LARGEST_SECTION = 64  # keys
_REMEDY = (
    "export each camera's matrix and distortion as M1, D1, M2 and D2, and the second camera's R "
    "and T, to YAML or JSON in OpenCV's conventions (see docs/vision.md#calibration)"
)


class CalibrationKeys:
    """The keys of some files, in any letter case. Errors name the file and the key.

    A key within a section is `section.key`.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.name = " and ".join(map(str, paths))
        self._entries: dict[str, tuple[Path, object]] = {}
        for path in paths:
            for key, value in _parse(path).items():
                name = str(key).strip().lower()
                self._entries.setdefault(name, (path, value))
                if isinstance(value, dict) and len(value) <= _LARGEST_SECTION:
                    for inner, item in value.items():
                        self._entries.setdefault(f"{name}.{str(inner).lower()}", (path, item))

    def match(self, pattern: str) -> list[str]:
        """For each key that fits a lower-case pattern, the pattern's first group."""
        return [found[1] for key in self._entries if (found := re.fullmatch(pattern, key))]

    def find(self, *names: str) -> str | None:
        """The first of these keys that is present."""
        return next((name for name in names if name.lower() in self._entries), None)

    def error(self, key: str, cause: str) -> InputError:
        """An error to raise about a key that is present."""
        return InputError(f"{self._entries[key.lower()][0]}: '{key}': {cause}")

    def text(self, key: str, default: str) -> str:
        """A key's one word, in lower case."""
        value = self._entries.get(key.lower(), (None, default))[1]
        if not isinstance(value, str):
            raise self.error(key, "should be one word")
        return value.strip().strip('"').lower()

    def number(self, *names: str, default: float | None = None) -> float:
        """The one number under the first of `names`."""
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


def _parse(path: Path) -> Mapping[str, object]:
    text = read_text(path, remedy=_REMEDY).replace("\t", " ").replace("\xa0", " ")
    lines = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    if not lines:
        raise InputError(f"{path}: is empty")
    if all(map(_BARE_ROW.fullmatch, lines)):
        return {f"P{camera}": line for camera, line in enumerate(lines)}
    if lines[0].lstrip().startswith("<"):
        return _parse_xml(path, text)
    if _SECTION.match(lines[0]):
        return _parse_sections(lines)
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


def _parse_sections(lines: list[str]) -> dict[str, str]:
    """`[section]`, and then `key=value` as in INI, or a key above rows of numbers as in oST."""
    entries: dict[str, list[str]] = {}
    section, values = "", list[str]()
    for line in lines:
        if heading := _SECTION.match(line):
            section = heading[1].rpartition("/")[2]
        elif _BARE_ROW.fullmatch(line):
            values.append(line)
        else:
            key, _, value = re.split("[#;]", line)[0].partition("=")
            values = entries[f"{section}.{'_'.join(key.split())}"] = [value.replace(",", ".")]
    return {key: " ".join(values) for key, values in entries.items()}


def _parse_xml(path: Path, text: str) -> dict[str, str | None]:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not supported")
    try:
        return {n.tag: n.findtext("data", n.text) for n in ElementTree.fromstring(text.strip())}
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
