"""docs/bullet.md names every key and column, and its example is valid."""

import re

from harness.planning.resolve import resolve_campaign
from plants.bullet.plant import BulletOptions, BulletPlant
from tests.docs.test_manual import blocks, keys, page


def test_every_option_and_column_is_documented():
    text = page("bullet") + page("plants")
    names = [re.sub("_[fr][lr]$", "_*", column) for column in BulletPlant.columns]
    missing = [
        name
        for name in (*keys(BulletOptions), *names)
        if f"`{name}`" not in text and f"`{name.rpartition('.')[2]}`" not in text
    ]
    assert missing == []


def test_the_example_campaign_is_valid(tmp_path):
    for name, text in zip(("rough.toml", "clay.toml"), blocks("bullet", "toml"), strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert len(resolve_campaign(tmp_path / "rough.toml").variants) == 7
