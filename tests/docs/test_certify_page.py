"""The path in docs/certify.md runs, from a survey to a certified drive."""

import shlex

import pandas as pd

from controllers.base.config import dump_table
from controllers.bundle import load_bundle
from controllers.spec import load_spec
from tests.controllers.forging import changed
from tests.docs.test_manual import blocks

QUICK = "--no-mlflow", "--workers", 1


def test_drive_identify_build_and_drive_certified(cli, tmp_path):
    """With fewer seeds, and a 4 m range that takes seconds to certify."""
    coarse = {"max_pieces": 1, "d_step": 0.3, "d_growth": 0.12, "e_step": 0.12, "omega_step": 0.1}
    near = changed(
        load_spec("field"),
        domain={"d_max": 4.0},
        policy={"d": None},
        training={"episodes": 40_000},
        storage={"rollouts": 1000, "iterations": 60, "slope_cap": 0.04},
        certificate=coarse,
    )
    (tmp_path / "near.toml").write_text(dump_table(near))
    for name, text in zip(("survey.toml", "yard.toml"), blocks("certify", "toml"), strict=True):
        (tmp_path / name).write_text(text)
    additions = [
        ("--seeds", 4, *QUICK),
        ("--spec", "near.toml", "--margin", 2),
        (),
        ("--set", "starts.distance=[2.5, 3.5]", *QUICK),
    ]
    for line, more in zip(blocks("certify", "sh")[0].splitlines(), additions, strict=True):
        done = cli(*shlex.split(line)[1:], *more)
        assert done.status == 0, done.err
    fitted = load_bundle("yard-bundle").spec.field
    assert fitted == load_spec("yard-spec.toml").field != near.field
    episodes = pd.read_parquet("logs/yard/episodes.parquet")
    assert episodes.outcome.tolist() == ["goal"] * 3
    assert episodes.assumptions_held.all() and episodes.certified.all()
