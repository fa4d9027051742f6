import hashlib
import itertools
import json
import os
from pathlib import Path

import pytest

from controllers.base.errors import InputError
from controllers.bundle import Bundle
from harness.execution import claim_folder
from harness.logfiles.folder import CampaignFolder
from tests.harness import rigs
from tests.harness.rigs import (
    RIG,
    Rig,
    debtgate_run,
    lines,
    logs,
    record,
    rigged,
    saved,
    wait_until,
)


class Killed(BaseException):
    pass


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_a_run_cut_off_before_any_file_lands_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    campaign = rigged(seeds=3)
    whole = logs(record(campaign, tmp_path / "whole"))
    for moment in itertools.count():
        out, renames = tmp_path / str(moment), itertools.count()

        def rename(source, target, moment=moment, renames=renames):
            if next(renames) == moment:
                raise Killed
            os.rename(source, target)  # noqa: PTH104

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", rename)
            patch.setattr(Path, "rename", rename)
            try:
                record(campaign, out)
            except Killed:
                pass
            else:
                break
        assert logs(record(campaign, out)) == whole
        assert CampaignFolder(out).variants.keys() == {(RIG, "")}
    assert moment == 3 + len(whole)


def test_a_second_process_is_refused_and_a_killed_one_is_resumed(tmp_path, cli):
    gate, diary, out = tmp_path / "gate", tmp_path / "diary", tmp_path / "out"
    options = {"gate": str(gate), "seed": 5, "diary": str(diary)}
    campaign = saved(tmp_path / "c.toml", rigged(options, seeds=12))
    gate.touch()
    with debtgate_run(campaign, out, "--workers", 1):
        wait_until(lambda: any(line.startswith("reset 5") for line in lines(diary)))
        second = cli("run", campaign, "--out", out)
        assert (second.status, "another debtgate process" in second.err) == (2, True)
    finished = {part: part.stat().st_mtime_ns for part in CampaignFolder(out).parts()}
    assert len(finished) == 2
    gate.unlink()
    diary.unlink()
    record(campaign, out)
    rerun = [int(line.split()[1]) for line in lines(diary) if line.startswith("reset")]
    assert rerun == list(range(4, 12))
    assert all(part.stat().st_mtime_ns == time for part, time in finished.items())
    assert logs(out) == logs(record(campaign, tmp_path / "whole"))


def test_a_changed_campaign_or_bundle_is_refused_and_nothing_is_touched(tmp_path, bundle):
    out = record(rigged(), tmp_path / "out").path
    before = contents(out)
    with pytest.raises(InputError, match=r"different campaign \('seeds' was 2 and is now 3\)"):
        record(rigged(), out, seeds=3)
    other = Bundle(bundle.files | {"spec.toml": bundle.files["spec.toml"] + b"\n"})
    other.save(tmp_path / "other")
    with pytest.raises(InputError, match="under a different bundle"):
        record(rigged(bundle=tmp_path / "other"), out)
    record(rigged(), out)
    assert contents(out) == before


@pytest.mark.parametrize("out", [".", "thesis.tex", "thesis.tex/logs"])
def test_other_peoples_files_are_left_alone(tmp_path, out):
    (tmp_path / "thesis.tex").write_text("three years")
    with pytest.raises(InputError):
        record(rigged(), tmp_path / out)
    assert contents(tmp_path) == {tmp_path / "thesis.tex": b"three years"}


def test_resuming_under_other_code_is_recorded(tmp_path, monkeypatch):
    record(rigged(), tmp_path).parts()[-1].unlink()
    newer = claim_folder.collect_provenance() | {"code_version": "99"}
    monkeypatch.setattr(claim_folder, "collect_provenance", lambda: newer)
    record(rigged(), tmp_path)
    plugins = {RIG: hashlib.sha256(Path(rigs.__file__).read_bytes()).hexdigest()}
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["resumed_with"] == [newer | {"plugins": plugins}]


def test_finished_logs_are_not_passed_off_as_an_edited_plants(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(
        claim_folder._log, "warning", lambda text, *words: warnings.append(text % words)
    )
    before = contents(record(rigged(), tmp_path).path)
    record(rigged(), tmp_path)
    assert not warnings
    monkeypatch.setattr("plants.registry.source_digest", lambda kind: "edited")
    record(rigged(), tmp_path)
    assert "other code or packages; give another --out" in warnings[0]
    assert contents(tmp_path) == before


def test_resuming_with_other_columns_is_refused(tmp_path, monkeypatch):
    record(rigged(), tmp_path).parts()[-1].unlink()
    monkeypatch.setattr(Rig, "columns", ("mileage", "surface"))
    with pytest.raises(InputError, match="other parts or columns"):
        record(rigged(), tmp_path)
