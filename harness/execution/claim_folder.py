"""Claiming a folder for a campaign: a new one, or the one that this same campaign began."""

import json
import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controllers.base.errors import InputError
from controllers.certificate import receipts
from harness.campaign_file import Campaign
from harness.execution.provenance import collect_provenance
from harness.logfiles import parquet_parts
from harness.logfiles.folder import (
    CAMPAIGN,
    FORMAT_VERSION,
    MANIFEST,
    CampaignFolder,
    lock_folder,
)
from harness.planning.plan import Plan
from harness.planning.resolve import resolve_campaign
from harness.sweeps import flatten_to_dotted

_log = logging.getLogger("debtgate")


def default_path(plan: Plan) -> Path:
    """logs/NAME; if something else is there, logs/NAME-HASH."""
    composed = unicodedata.normalize("NFC", plan.campaign.name)
    name = re.sub(r"[^\w-]+", "_", composed).strip("_-")[:50] or "campaign"
    path = Path("logs", name)
    if obstacle := _obstacle(plan, path):
        bundles = "".join(bundle.digest[:2] for bundle in plan.bundles.values())
        _log.warning("%s %s, and is left as it is", path, obstacle)
        return path.with_name(f"{name}-{plan.campaign.digest[:8]}{bundles}")
    return path


@contextmanager
def claim_folder(plan: Plan, path: Path) -> Iterator[CampaignFolder]:
    """The folder, locked and with everything but its logs in place, wherever a kill left off."""
    _require_free(plan, path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None
    with lock_folder(path):
        _require_free(plan, path)
        if not (path / MANIFEST).exists():
            _write_manifest(path, _manifest(plan))
        for name, bundle in plan.bundles.items():
            if not (path / name).exists():
                bundle.save(path / name)
        if not (path / CAMPAIGN).exists():
            parquet_parts.write_atomically(path / CAMPAIGN, plan.text.encode())
        (path / parquet_parts.STEPS).mkdir(exist_ok=True)
        folder = CampaignFolder(path)
        folder.salvage()
        yield folder


def note_code(folder: CampaignFolder, plan: Plan, adding: bool) -> None:
    """Say so if other code or packages began a folder, and record it before `adding` logs."""
    manifest, now = folder.manifest, _origin(plan)
    if adding and manifest.get("division") != plan.division():
        _require_only_new_columns(folder, plan)
        manifest["division"] = plan.division()
        _write_manifest(folder.path, manifest)
    earlier = [{key: manifest.get(key) for key in now}, *manifest.get("resumed_with", [])]
    if now in earlier:
        return
    advice = f"{MANIFEST} lists both" if adding else "give another --out to run it anew"
    _log.warning("%s holds logs made with other code or packages; %s", folder.path, advice)
    if adding:
        manifest["resumed_with"] = [*earlier[1:], now]
        _write_manifest(folder.path, manifest)


def note_checks(folder: CampaignFolder, plan: Plan) -> bool:
    """Record which bundles have passed `check` by now. Returns whether that is news."""
    recorded = folder.manifest.get("checked", [])
    if new := [digest for digest in _checked_digests(plan) if digest not in recorded]:
        folder.manifest["checked"] = recorded + new
        _write_manifest(folder.path, folder.manifest)
    return bool(new)


def _checked_digests(plan: Plan) -> list[str]:
    return [bundle.digest for bundle in plan.bundles.values() if receipts.has_passed_check(bundle)]


def _require_only_new_columns(folder: CampaignFolder, plan: Plan) -> None:
    """A folder can go on if its episodes are divided as before, and no column has been lost."""
    stored = {tuple(parquet_parts.read_schema(part).names) for part in folder.parts()}
    if stored and not any(
        set(names) <= set(plan.schema.names)
        and plan.division(names) == folder.manifest.get("division")
        for names in stored
    ):
        raise InputError(
            f"{folder.path}: was begun with other parts or columns, as a plant or debtgate has "
            "changed since; finish it with the code that began it, or give another --out"
        )


def _origin(plan: Plan) -> dict[str, Any]:
    return collect_provenance() | {"plugins": plan.plugins}


def _require_free(plan: Plan, path: Path) -> None:
    if obstacle := _obstacle(plan, path):
        raise InputError(f"{path}: {obstacle}; logs are never overwritten, so give another --out")


def _obstacle(plan: Plan, path: Path) -> str:
    try:
        if not (path / MANIFEST).exists():
            if path.is_file():
                return "is a file"
            taken = path.is_dir() and any(not e.name.startswith(".") for e in path.iterdir())
            return "already holds other files" if taken else ""
    except OSError as error:
        raise InputError(f"{path}: cannot be used: {error.strerror}") from None
    folder = CampaignFolder(path)
    if folder.manifest.get("campaign_digest") != plan.campaign.digest:
        stored = _with_todays_defaults(folder, plan)
        if stored is None or stored.digest != plan.campaign.digest:
            return f"holds a different campaign{_difference(stored, plan.campaign)}"
    if folder.manifest.get("bundles") != _bundles(plan):
        return "holds this campaign under a different bundle"
    return ""


def _with_todays_defaults(folder: CampaignFolder, plan: Plan) -> Campaign | None:
    """A folder's campaign with the keys that have been added since it was resolved."""
    try:
        stored = folder.campaign
    except InputError:
        return None
    # Resolving imports plants, so only those that were asked for.
    if {entry.plant for entry in stored.plants} == {entry.plant for entry in plan.campaign.plants}:
        with suppress(InputError):
            return resolve_campaign(folder.path / CAMPAIGN).campaign
    return stored


def _difference(stored: Campaign | None, wanted: Campaign) -> str:
    if stored is None:
        return ""
    old, new = (
        dict(
            flatten_to_dotted(
                c.model_dump() | {"plants": dict(enumerate(c.model_dump()["plants"]))}
            )
        )
        for c in (stored, wanted)
    )
    for key in old | new:
        if old.get(key) != new.get(key):
            return f" ('{key}' was {old.get(key)!r:.40} and is now {new.get(key)!r:.40})"
    return ""


def _bundles(plan: Plan) -> dict[str, Any]:
    return {name: {"digest": b.digest, "sha256": b.hashes} for name, b in plan.bundles.items()}


def _manifest(plan: Plan) -> dict[str, Any]:
    variants = [
        {"plant": v.settings.plant, "variant": v.settings.variant}
        | asdict(v.prototype.traits)
        | {"matched": v.prototype.traits.matched and v.settings.disturbance.matched}
        for v in plan.variants
    ]
    return {
        "format_version": FORMAT_VERSION,
        **_origin(plan),
        "campaign_digest": plan.campaign.digest,
        "bundles": _bundles(plan),
        "checked": _checked_digests(plan),
        "episodes": plan.episodes,
        "division": plan.division(),
        "variants": variants,
    }


def _write_manifest(path: Path, manifest: dict[str, Any]) -> None:
    parquet_parts.write_atomically(path / MANIFEST, f"{json.dumps(manifest, indent=2)}\n".encode())
