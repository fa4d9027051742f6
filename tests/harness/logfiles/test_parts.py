"""Damage to a part is found, and a part from before a column existed is not damaged."""

import shutil

import pyarrow.parquet as pq
import pytest

import debtgate
from harness.logfiles import columns, step_writer
from harness.logfiles.parquet_parts import read_part
from tests.harness.rigs import record, rigged, saved


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return record(rigged(), tmp_path_factory.mktemp("parts")).path


@pytest.fixture
def part(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "out") / "steps/part-00001.parquet"


def flip_last_byte(part, chunk):
    data = bytearray(part.read_bytes())
    data[
        (chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size - 1
    ] ^= 1
    part.write_bytes(data)


def test_a_flipped_byte_in_any_column_is_found(part):
    whole, group = part.read_bytes(), pq.read_metadata(part).row_group(0)
    for number in range(group.num_columns):
        part.write_bytes(whole)
        flip_last_byte(part, group.column(number))
        with pytest.raises(debtgate.InputError, match=r"part-00001.parquet: damaged: .*checksum"):
            read_part(part)


@pytest.mark.parametrize("reader", ["read_steps", "report", "replay"])
def test_every_reader_verifies_the_checksums(part, reader):
    flip_last_byte(part, pq.read_metadata(part).row_group(0).column(7))
    with pytest.raises(debtgate.InputError, match=r"part-00001.parquet: damaged"):
        getattr(debtgate, reader)(part.parents[1])


def test_a_part_cut_short_comes_with_a_remedy_that_works(part, cli, tmp_path):
    whole = part.read_bytes()
    part.write_bytes(whole[:1000])
    words = (
        "run",
        saved(tmp_path / "c.toml", rigged(name="campaign")),
        "--out",
        "out",
        "--no-mlflow",
    )
    refused = cli(*words, "--workers", 1)
    assert refused.status == 2 and "delete the part and run the campaign again" in refused.err
    part.unlink()
    assert record(words[1], "out") and part.read_bytes() == whole


def test_a_log_from_before_a_column_was_added_opens(part, monkeypatch):
    later = columns.LogColumn(columns.FLOAT, columns.Source.SUPERVISOR)
    monkeypatch.setitem(columns.COLUMNS, "later", later)
    monkeypatch.setitem(columns.DECIDED, "later", later.type)
    assert "later" in step_writer.step_schema([], "test").names
    assert not debtgate.report(part.parents[1], figures=False).failures
    assert debtgate.replay(part.parents[1]).episodes == 2


def test_a_log_without_a_column_that_all_logs_have_is_damaged(part):
    pq.write_table(pq.read_table(part).drop_columns("storage"), part)
    with pytest.raises(debtgate.InputError, match="it has no column 'storage'"):
        debtgate.report(part.parents[1])
