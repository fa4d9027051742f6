"""A small specification built from nothing, and the forgeries that only a whole check can find."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from controllers.base.config import dump_table
from controllers.base.errors import CertificateError
from controllers.build import build
from controllers.bundle import load_bundle
from controllers.certificate.check import check
from controllers.certificate.falsifier import falsify
from controllers.certificate.receipts import cache_folder
from controllers.grid import locate
from controllers.lookup import UNRANKED
from controllers.sets import goal_cells
from harness import api
from tests.controllers.forging import changed, forge, small

D = 1


@pytest.fixture(scope="module")
def folder(spec, tmp_path_factory):
    out = tmp_path_factory.mktemp("built") / "small"
    api.build(small(spec), out)
    return out


@pytest.fixture(scope="module")
def built(folder):
    return load_bundle(folder)


def test_what_is_built_passes_the_checker_and_the_falsifier(built):
    assert check(built).learned_coverage > 0.25
    assert falsify(built, 1000).counterexamples == 0


def test_every_bin_outside_the_learned_set_has_a_cause(folder, built):
    listed, tables = pd.read_csv(folder / "uncertified.csv"), built.tables
    outside = ~tables.learned & ~goal_cells(built.spec, tables.storage.grid)
    assert len(listed) == outside.sum()
    assert listed["volume"].sum() / (1.6 * 0.6 - 0.5 * 0.15 * 0.2) / (2 * np.pi) == pytest.approx(
        1 - built.claims.learned_coverage, abs=1e-4
    )
    assert "the action can leave the domain" in set(listed["cause"])


def test_a_users_table_is_certified_as_it_is_and_repeatably(cli, built, tmp_path):
    (tmp_path / "small.toml").write_text(dump_table(built.spec))
    np.save("table.npy", built.tables.actions)
    done = cli("build", "small.toml", "--out", "mine", "--policy", "table.npy")
    assert done.status == 0
    assert "Bins outside the learned set" in done.out
    assert "recovery set, reused" in done.err
    mine = load_bundle("mine")
    assert mine.claims == built.claims
    assert mine.hashes["policy.npz"] == built.hashes["policy.npz"]
    assert mine.hashes["storage.npz"] == built.hashes["storage.npz"]
    again = cli("build", "small.toml", "--out", "mine")
    assert (again.status, "never overwritten" in again.err) == (2, True)


def test_a_kept_recovery_set_is_proven_again(built, tmp_path, monkeypatch):
    shutil.copytree(cache_folder(), tmp_path / "debtgate")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for file in (cache_folder() / "recovery").iterdir():
        kept = dict(np.load(file))
        kept["rank"][(kept["rank"] > 1) & (kept["rank"] < UNRANKED)] = 1
        np.savez(file, **kept)
    with pytest.raises(CertificateError, match="'falling ranks' fails"):
        build(built.spec, built.tables.actions)


def test_an_empty_certificate_says_what_failed_and_where(cli, spec, tmp_path):
    feeble = changed(small(spec), grac={"k_zd": 0.2, "k_ze": 0.2})
    (tmp_path / "feeble.toml").write_text(dump_table(feeble))
    done = cli("build", "feeble.toml", "--out", "none")
    assert done.status == 1
    assert re.search(
        r"error: stage 'recovery set' .* cell \(.*d in \[.*because.*'grac.k_zd'", done.err
    )
    assert not (tmp_path / "none").exists()


def test_a_grid_past_the_limit_is_refused_before_any_work(cli, spec, tmp_path):
    (tmp_path / "fine.toml").write_text(dump_table(changed(spec, certificate={"e_step": 0.002})))
    done = cli("build", "fine.toml", "--out", "none")
    assert done.status == 2
    assert re.fullmatch(r"error: fine.toml: 'certificate': .* limit of 12,000,000\n", done.err)


def highest_cell(built):
    ranks = np.where(built.tables.ranks < UNRANKED, built.tables.ranks, 0)
    return np.unravel_index(ranks.argmax(), ranks.shape), int(ranks.max())


def test_an_added_cell_is_refused_however_generous_its_rank(built):
    cell = (D, *locate(built.tables.cells, (0.21, 0.0, 0.39, 0.0)))
    with pytest.raises(CertificateError, match="'tube' fails: mode D cell"):
        check(forge(built, edits=[("recovery.npz", "rank", cell, 60_000)]))


def test_a_rank_lowered_by_a_tenth_is_refused(built):
    cell, rank = highest_cell(built)
    with pytest.raises(CertificateError, match="'falling ranks' fails"):
        check(forge(built, edits=[("recovery.npz", "rank", cell, rank * 9 // 10)]))


def test_a_reentry_that_is_not_proven_is_refused(built):
    beside_goal = (D, *locate(built.tables.cells, (0.51, 0.0, 0.1, 0.0)))
    with pytest.raises(CertificateError, match="'re-entry' fails: mode D cell"):
        check(forge(built, edits=[("recovery.npz", "wait", beside_goal, 100)]))


def test_a_shortened_reentry_is_refused(built):
    listed = tuple(np.argwhere(built.reentry_samples < UNRANKED)[0])
    with pytest.raises(CertificateError, match="'re-entry' fails"):
        check(forge(built, edits=[("recovery.npz", "wait", listed, 4)]))


def test_a_flattering_figure_is_refused(built):
    with pytest.raises(CertificateError, match="'claim learned_coverage' fails"):
        check(forge(built, claims={"learned_coverage": 0.99}))


def test_a_listed_repayment_equal_to_the_debt_bound_is_passed_over(built):
    choices = [built.claims.debt_bound, built.claims.repayment]
    assert check(forge(built, claims={"repayment_choices": choices})).repayment == choices[1]
