"""The pages on the certificate are true of the code and of the shipped bundles."""

import pkgutil
import re

from controllers.spec import Spec
from tests.docs.test_manual import keys, page


def test_every_specification_key_is_documented():
    text = page("specification")
    assert [key for key in keys(Spec) if f"`{key}`" not in text] == []


def test_every_equation_of_the_paper_leads_to_code_that_exists():
    rows = re.findall(r"(?m)^\| (\d.*?) \|.*\|(.*)\|$", page("paper"))
    spans = re.findall(r"(\d+)(?: to (\d+))?", " ".join(numbers for numbers, _ in rows))
    mapped = [n for first, last in spans for n in range(int(first), int(last or first) + 1)]
    assert sorted(mapped) == list(range(1, 45))
    for name in re.findall(r"`(.*?)`", " ".join(code for _, code in rows)):
        assert pkgutil.resolve_name(name if name.startswith("harness") else f"controllers.{name}")


def test_the_stated_claims_are_the_shipped_bundles(bundle, field_bundle):
    rows = re.findall(r"(?m)\| `(\w+)` \| ([\d.]+%?) \| ([\d.]+%?) \|$", page("guarantee"))
    assert len(rows) == 8
    for key, *stated in rows:
        for shipped, text in zip((bundle, field_bundle), stated, strict=True):
            value = getattr(shipped.claims, key)
            assert text in (f"{value:.1%}", f"{value:.4g}")
