"""Where the results came from: code, packages, campaign, bundles and trial plans."""

import json
from collections.abc import Iterator

from harness import installed_version
from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_reader import setup_name
from harness.results.tables.table import Column, Table, text_column

_RECORDED = {
    "campaign_digest": "campaign hash",
    "code_version": "run by debtgate",
    "code_digest": "code hash",
    "python": "Python",
    "platform": "platform",
}


def provenance_table(audit: CampaignAudit) -> Table:
    items = [
        *(("caveat", line) for line in caveat_sentences(audit.groups)),
        *_items(audit.folder),
    ]
    rows = [{"item": item, "value": str(value)} for item, value in items]
    columns = text_column("Item", "item"), Column("Value", lambda row: row["value"], numeric=False)
    return Table("provenance", "Provenance", rows, columns, measured=False)


def _items(folder: CampaignFolder) -> Iterator[tuple[str, object]]:
    manifest = folder.manifest
    yield "campaign", folder.campaign.name
    yield from ((words, manifest[key]) for key, words in _RECORDED.items() if key in manifest)
    yield "reported by debtgate", installed_version()
    yield from manifest.get("packages", {}).items()
    for later in manifest.get("resumed_with", ()):
        yield "resumed with", json.dumps(later)
    bundles = {facts.settings.bundle: facts for facts in folder.variants.values()}
    for name, facts in bundles.items():
        bundle = facts.bundle
        yield f"{name} hash", bundle.digest
        yield f"{name} check", "passed" if facts.checked else "unchecked"
        yield from ((f"{name}/{part}", digest) for part, digest in bundle.hashes.items())
        for claim, value in bundle.claims:
            if isinstance(value, int | float):
                yield f"{name} claims {claim}", f"{value:.6g}"
    for setup, facts in folder.variants.items():
        yield from ((f"{setup_name(*setup)}: {key}", text) for key, text in facts.trial.items())
