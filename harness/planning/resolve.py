"""From a campaign as written to a plan: sweeps expanded, defaults filled in and files read."""

import logging
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from controllers.base.config import parse_table, parse_toml
from controllers.base.errors import InputError, suggest_choice
from controllers.base.shipped import locate_shipped
from controllers.base.textfiles import read_text
from controllers.bundle import Bundle, load_bundle
from harness import sweeps
from harness.campaign_file import MAX_BUNDLES, MAX_FILE, MAX_SAMPLES, Campaign, PlantEntry, Settings
from harness.logfiles.folder import CAMPAIGN
from harness.planning import starts
from harness.planning.plan import Plan
from plants import registry

Source = str | Path | Mapping[str, Any]

_SETTABLE = (*sweeps.SWEPT, "arms", "seeds")
_WALL_CLOCK = "wall_clock"


def resolve_campaign(
    campaign: Source, changes: Mapping[str, Any] | None = None, wall_clock: bool = False
) -> Plan:
    """Check everything that can be checked before a run. A resolved campaign resolves to itself.

    Args:
        campaign: A TOML file, a shipped name, or a mapping with a file's keys.
        changes: Dotted keys, and the values that replace the file's on every plant.
        wall_clock: Run in real time each plant that can.
    """
    try:
        loaded: dict[str, Bundle] = {}
        written = _read_campaign(campaign, loaded)
        return _make_plan(*written, _checked_changes(changes or {}, loaded), wall_clock, loaded)
    except RecursionError:
        source = "campaign" if isinstance(campaign, Mapping) else campaign
        raise InputError(f"{source}: its tables are nested too deeply") from None


def _make_plan(
    written: Campaign,
    source: str,
    folder: Path,
    changes: Mapping[str, Any],
    wall_clock: bool,
    loaded: dict[str, Bundle],
) -> Plan:
    bundles = _Bundles(folder, loaded)
    entries: dict[tuple[str, str], dict[str, Any]] = {}
    has_clock = False
    for where, entry in sweeps.expand_variants(written, changes, source):
        try:
            key = "bundle"
            name, bundle = bundles.load(entry.bundle)
            key = f"{where}.plant"
            kind = registry.find_plant(entry.plant, folder, entry.file)
        except InputError as error:
            raise InputError(f"{source}: '{key}': {error}") from error.__cause__
        options = entry.options
        if wall_clock and _WALL_CLOCK in kind.Options.model_fields:
            options, has_clock = sweeps.replace_dotted_keys(options, {_WALL_CLOCK: True}), True
        plant = registry.build_plant(kind, bundle.spec, options, folder, source, f"{where}.options")
        _check_entry(entry, bundle, plant.traits.matched, f"{source}: {where}")
        identity = registry.canonical_name(entry.plant), entry.variant
        if identity in entries:
            raise InputError(
                f"{source}: '{where}.variant': {identity[0]} already has a variant "
                f"{entry.variant!r}; give each its own name, and list a swept value once"
            )
        entries[identity] = entry.model_dump(exclude_none=True) | {
            "plant": identity[0],
            "bundle": name,
            "options": plant.options.model_dump(exclude_none=True),
        }
        if file := registry.locate_file(entry.plant, folder):
            entries[identity].setdefault("file", str(file))
    if wall_clock and not has_clock:
        raise InputError(f"{source}: --wall-clock: no plant has the option '{_WALL_CLOCK}'")
    plan = Plan(_factored(written, list(entries.values())), bundles.named, source)
    _check_starts(plan, source)
    return plan


def _read_campaign(campaign: Source, loaded: dict[str, Bundle]) -> tuple[Campaign, str, Path]:
    if isinstance(campaign, Mapping):
        data, source, path = _as_toml(campaign, loaded), "campaign", Path("campaign")
    elif not isinstance(campaign, str | PurePath):
        raise InputError(f"campaign: should be a path, a name or a mapping; got {campaign!r:.60}")
    else:
        path = locate_shipped("campaign", campaign)
        if (path / CAMPAIGN).is_file():
            raise InputError(
                f"{path}: is a folder; to resume it, run {path / CAMPAIGN} --out {path}"
            )
        data, source = parse_toml(read_text(path, MAX_FILE), path), str(path)
    if not data:
        raise InputError(f"{source}: is empty; a campaign sets at least one key")
    written = parse_table(Campaign, data, source)
    return written.model_copy(update={"name": written.name or path.stem}), source, path.parent


def _as_toml(value: Any, loaded: dict[str, Bundle]) -> Any:
    """Python's and NumPy's values as TOML would give them. A bundle gets a name in `loaded`."""
    if isinstance(value, Bundle):
        loaded[name := f"bundle-{value.digest[:8]}"] = value
        return name
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_toml(item, loaded) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_as_toml(item, loaded) for item in value[: 10 * MAX_SAMPLES]]
    return str(value) if isinstance(value, PurePath) else value


def _checked_changes(changes: Mapping[str, Any], loaded: dict[str, Bundle]) -> dict[str, Any]:
    flat = dict(sweeps.flatten_to_dotted(_as_toml(changes, loaded)))
    for key in flat:
        if (head := key.partition(".")[0]) not in _SETTABLE:
            raise InputError(
                f"arguments: {head!r} cannot be set; {suggest_choice(head, _SETTABLE)}"
            )
    entry = parse_table(PlantEntry, sweeps.replace_dotted_keys({"plant": ""}, flat), "arguments")
    if "bundle" in flat and entry.bundle not in loaded:
        flat["bundle"] = str(locate_shipped("bundle", entry.bundle).absolute())
    return flat


class _Bundles:
    """A campaign's distinct bundles, under the names that they have in its folder."""

    def __init__(self, folder: Path, loaded: Mapping[str, Bundle]) -> None:
        self.named: dict[str, Bundle] = {}
        self._folder, self._loaded = folder, loaded
        self._names: dict[str, str] = {}

    def load(self, written: str) -> tuple[str, Bundle]:
        if written not in self._names:
            bundle = self._loaded.get(written) or load_bundle(written, self._folder)
            same = (name for name, known in self.named.items() if known.digest == bundle.digest)
            name = next(same, f"bundles/{len(self.named)}" if self.named else "bundle")
            self._names[written] = name
            self.named.setdefault(name, bundle)
            if len(self.named) > MAX_BUNDLES:
                raise InputError(f"more than the limit of {MAX_BUNDLES} bundles")
        return self._names[written], self.named[self._names[written]]


def _check_entry(entry: PlantEntry, bundle: Bundle, matched: bool, where: str) -> None:
    period, goal = bundle.spec.model.sample_period, entry.trial.goal
    if not 1 <= round(entry.horizon / period) <= MAX_SAMPLES:
        raise InputError(
            f"{where}: 'horizon': {entry.horizon:g} s should be from 1 to {MAX_SAMPLES:,} "
            f"samples of {period:g} s"
        )
    if matched and goal and goal.frame == "map":
        raise InputError(
            f"{where}: 'trial.goal': a simulated plant has no map of its own; use frame = \"robot\""
        )


def _check_starts(plan: Plan, source: str) -> None:
    distinct = dict.fromkeys((v.settings.starts, v.settings.trial.goal) for v in plan.variants)
    for ranges, goal in distinct:
        if ranges.certified:
            share = starts.certified_share(ranges, goal, tuple(plan.bundles.values()))
            if share < starts.MIN_SHARE:
                key = "trial.goal" if goal and goal.frame == "robot" else "starts"
                raise InputError(
                    f"{source}: '{key}': {share:.1%} of these starts are certified, and "
                    f"{starts.MIN_SHARE:.0%} must be; move them, or set starts.certified = false"
                )
            if share < starts.USUAL_SHARE:
                logging.getLogger("debtgate").warning(
                    "%s: 'starts': only %.0f%% of the starts asked for at %g to %g m are "
                    "certified, and no others are drawn",
                    *(source, 100 * share, *ranges.distance),
                )


def _factored(written: Campaign, entries: list[dict[str, Any]]) -> dict[str, Any]:
    """The resolved campaign. Settings on which all entries agree stand once, at the top."""
    keys = [key for key in Settings.model_fields if key != "sweep"]
    shared = {k: entries[0][k] for k in keys if all(e[k] == entries[0][k] for e in entries)}
    plants = [
        {"plant": entry["plant"], "variant": entry["variant"]}
        | {key: value for key, value in entry.items() if key not in shared and value != {}}
        for entry in entries
    ]
    head = written.model_dump(include={"format_version", "name", "description"})
    return head | shared | {"plants": plants}
