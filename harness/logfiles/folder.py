"""A campaign's folder, read without importing any plant. docs/logs.md describes its files."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from controllers.base.config import parse_table, parse_toml
from controllers.base.errors import InputError
from controllers.base.textfiles import read_text
from controllers.bundle import Bundle, load_bundle
from harness.campaign_file import MAX_FILE, Campaign, PlantEntry
from harness.logfiles import journal, parquet_parts
from harness.sweeps import spell_value

FORMAT_VERSION = 1
CAMPAIGN = "campaign.toml"
MANIFEST = "manifest.json"
LOCK = ".lock"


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

    @property
    def within_bound(self) -> bool:
        return self.settings.disturbance.within_bound(self.bundle.spec)

    @property
    def certified(self) -> bool:
        """False where δ_R or N_R^min is overridden."""
        return not self.settings.overrides.model_dump(exclude_none=True)

    @property
    def repayment(self) -> float:
        given = self.settings.overrides.repayment
        return self.bundle.claims.repayment if given is None else given

    @property
    def min_residence(self) -> int:
        return self.settings.overrides.min_residence or self.bundle.spec.gate.min_residence

    @property
    def sweep(self) -> Mapping[str, Any]:
        """The sweep point, each value fit for one cell: an array or table is given as text."""
        point = self.settings.swept.items()
        return {
            key: value if isinstance(value, int | float) else spell_value(value)
            for key, value in point
        }

    @property
    def trial(self) -> dict[str, str]:
        """The plan's terrain, site, operator and notes, where given."""
        return self.settings.trial.model_dump(exclude={"goal"}, exclude_defaults=True)


class CampaignFolder:
    """The record of one campaign, wherever it now lies."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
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
    def variants(self) -> dict[tuple[str, str], VariantFacts]:
        """The facts of each (plant, variant), in the campaign's order."""
        variants, bundle, campaign = {}, cache(self._bundle), self.campaign
        try:
            for entry, traits in zip(campaign.plants, self.manifest["variants"], strict=True):
                settings = parse_table(PlantEntry, campaign.inherited(entry), self.path / CAMPAIGN)
                known = (traits[key] for key in ("exact", "matched", "physical", "repeatable"))
                variants[entry.plant, entry.variant] = VariantFacts(
                    settings, bundle(settings.bundle), *map(bool, known)
                )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path / MANIFEST}: damaged: {error!r}") from None
        return variants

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

    def _bundle(self, name: str) -> Bundle:
        bundle = load_bundle(self.path.absolute() / name)
        if bundle.digest != self.manifest["bundles"][name]["digest"]:
            raise InputError(f"{self.path / name}: is not the bundle that {MANIFEST} records")
        return bundle


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, which the system releases however this process ends."""
    try:
        held = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another debtgate process is using this folder") from None
    with held:
        yield
