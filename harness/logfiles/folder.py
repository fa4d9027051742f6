"""A campaign's folder, read without importing any plant. docs/logs.md describes its files."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from controllers.base.config import parse_table, parse_toml
from controllers.base.errors import InputError
from controllers.base.textfiles import read_text
from controllers.bundle import Bundle, load_bundle
from controllers.certificate import receipts
from harness.arguments import path_argument
from harness.campaign_file import MAX_FILE, Campaign, PlantEntry
from harness.logfiles import journal, parquet_parts
from harness.sweeps import spell_value

FORMAT_VERSION = 1
CAMPAIGN = "campaign.toml"
MANIFEST = "manifest.json"
LOCK = ".lock"
_TRAITS = ("exact", "matched", "physical", "repeatable")


Setup = tuple[str, str]
"""A plant and a variant."""


@dataclass(frozen=True)
class VariantFacts:
    """What is known of one (plant, variant) before any episode runs."""

    settings: PlantEntry
    bundle: Bundle
    exact: bool
    """The plant is the paper's model and reports its state exactly."""
    matched: bool
    """Starts and disturbances are the same across arms and plants."""
    physical: bool
    repeatable: bool
    checked: bool
    """The bundle's bytes have passed `check`, here or where the campaign was run."""

    @property
    def flags(self) -> dict[str, bool]:
        """The fields other than the settings and the bundle."""
        return {name: getattr(self, name) for name in (*_TRAITS, "checked")}

    @property
    def within_bound(self) -> bool:
        return self.settings.disturbance.within_bound(self.bundle.spec)

    @property
    def overridden(self) -> bool:
        """Whether the repayment δ_R or the least residence N_R^min is not the bundle's."""
        return any(value is not None for _, value in self.settings.overrides)

    @property
    def certified(self) -> bool:
        return self.checked and not self.overridden

    @property
    def behind_node(self) -> bool:
        """Whether a node has a say in what the vehicle is. Logs tell that only by this name."""
        return self.settings.plant == "robot"

    @property
    def repayment(self) -> float:
        given = self.settings.overrides.repayment
        return self.bundle.claims.repayment if given is None else given

    @property
    def min_residence(self) -> int:
        return self.settings.overrides.min_residence or self.bundle.spec.gate.min_residence

    @property
    def sweep(self) -> Mapping[str, float | str]:
        """The sweep point, each value fit for one cell: an array or table is given as text."""
        point = self.settings.swept.items()
        return {
            key: value if isinstance(value, int | float) else spell_value(value)
            for key, value in point
        }

    @property
    def trial(self) -> dict[str, str]:
        """The plan's terrain, site, operator and notes, where given."""
        return self.settings.trial.model_dump(
            include={"terrain", "site", "operator", "notes"}, exclude_defaults=True
        )


class CampaignFolder:
    """The record of one campaign, wherever it now lies."""

    def __init__(self, path: str | Path) -> None:
        self.path = path_argument("folder", path)
        source = self.path / MANIFEST
        if not source.is_file():
            raise InputError(f"{self.path}: not a campaign's folder: it has no {MANIFEST}")
        try:
            self.manifest: dict[str, Any] = json.loads(read_text(source, MAX_FILE))
            version = self.manifest["format_version"]
        except (json.JSONDecodeError, RecursionError, KeyError, TypeError) as error:
            raise InputError(f"{source}: damaged: {error!r}") from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{source}: 'format_version' is {version!r}; this release reads {FORMAT_VERSION}"
            )

    def __reduce__(self) -> tuple[object, ...]:
        """A worker gets the path, and opens the folder once for all its tasks."""
        return _open_once, (self.path,)

    @cached_property
    def campaign(self) -> Campaign:
        """The resolved campaign."""
        source = self.path / CAMPAIGN
        campaign = parse_table(Campaign, parse_toml(read_text(source, MAX_FILE), source), source)
        if campaign.digest != self.manifest.get("campaign_digest"):
            raise InputError(
                f"{source}: does not match its hash in {MANIFEST}; it was edited after the run"
            )
        return campaign

    @cached_property
    def variants(self) -> dict[Setup, VariantFacts]:
        """The facts of each (plant, variant), in the campaign's order."""
        variants, load, campaign = {}, cache(self._load_bundle), self.campaign
        try:
            for entry, traits in zip(campaign.plants, self.manifest["variants"], strict=True):
                settings = parse_table(PlantEntry, campaign.inherited(entry), self.path / CAMPAIGN)
                known = {key: bool(traits[key]) for key in _TRAITS}
                bundle, checked = load(settings.bundle)
                variants[entry.plant, entry.variant] = VariantFacts(
                    settings, bundle, checked=checked, **known
                )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path / MANIFEST}: damaged: {error!r}") from None
        return variants

    @property
    def planned_episodes(self) -> int:
        settings = (facts.settings for facts in self.variants.values())
        return sum(len(each.arms) * len(each.seed_list) for each in settings)

    def parts(self) -> list[Path]:
        """The step logs in order. Each holds whole episodes."""
        return list(parquet_parts.parts_by_number(self.path / parquet_parts.STEPS).values())

    def salvage(self) -> None:
        """Turn what a killed field trial had journalled into a part. Hold the lock meanwhile."""
        journal.salvage_journals(self.path)

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other processes out of the folder."""
        with lock_folder(self.path):
            yield

    def _load_bundle(self, name: str) -> tuple[Bundle, bool]:
        """One of the folder's bundles, and whether it has passed `check`."""
        bundle = load_bundle(self.path.absolute() / name)
        if bundle.digest != self.manifest["bundles"][name]["digest"]:
            raise InputError(f"{self.path / name}: is not the bundle that {MANIFEST} records")
        recorded = bundle.digest in self.manifest.get("checked", [])
        return bundle, recorded or receipts.has_passed_check(bundle)


@lru_cache(1)
def _open_once(path: Path) -> CampaignFolder:
    return CampaignFolder(path)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, which the system releases however this process ends."""
    try:
        held = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another debtgate process is using this folder") from None
    with held:
        yield
