import re

import pytest

from controllers.base.config import dump_table
from controllers.base.errors import InputError
from controllers.base.shipped import locate_shipped
from controllers.spec import load_spec

TEXT = locate_shipped("spec", "reference").read_text()


def test_the_shipped_bundle_binds_the_shipped_specification(spec, bundle):
    assert bundle.spec == spec


def test_a_written_specification_reads_back_equal(spec, tmp_path):
    (tmp_path / "s.toml").write_text(dump_table(spec))
    assert load_spec(tmp_path / "s.toml") == spec


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        f"# Größe\n{TEXT}".encode("cp1252"),
        TEXT.replace("[goal]", "\n\n  [ GOAL ]  ").replace("k_zd", "K_ZD").encode(),
        TEXT.replace("d_max = 10.0", "d_max = 10").encode(),
    ],
)
def test_a_file_from_another_editor_reads_like_a_clean_one(spec, tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    assert load_spec(tmp_path / "s.toml") == spec


@pytest.mark.parametrize(
    ("key", "line", "message"),
    [
        ("k_zd", "k_zdd = 5.0", "unknown key 'grac.k_zdd'; did you mean 'k_zd'?"),
        ("k_zd", "", "missing key 'grac.k_zd'"),
        ("k_zd", "k_zd = 'five'", "'grac.k_zd': should be a valid number; got 'five'"),
        ("k_zd", "k_zd = true", "'grac.k_zd': should be a valid number; got True"),
        ("k_zd", "k_zd = nan", "'grac.k_zd': should be a finite number"),
        ("k_zd", "k_zd = 0", "'grac.k_zd': should be greater than 0"),
        ("k_zd", "k_zd = 5,0", "not valid TOML"),
        ("k_zd", "k_zd =\u00a05.0", "retype the no-break space"),
        ("k_zd", "k_zd = \u22125.0", "retype the minus sign"),
        ("k_zd", "k_zd = 5\nK_ZD = 6", "'k_zd' is given twice"),
        ("a_v", "a_v = [0.5, -0.5]", "the lower limit 0.5 is above the upper limit -0.5"),
        ("a_v", "a_v = [-0.2, 0.2]", "'policy.a_v' = [-0.3, 0.0, 0.3] must increase and lie in"),
        ("e_out", "e_out = 1.6", "'grac.e_out' = 1.6 must lie between"),
        ("e_out", "e_out = 0.3", "'grac.e_out' = 0.3 must lie between"),
        ("d_min_recovery", "d_min_recovery = 0.5", "'goal.d' = 0.5 must lie between"),
        ("estimate_max_d", "estimate_max_d = 0.04", "is below 'model.disturbance_v' = 0.05"),
        ("estimate_max_e", "estimate_max_e = 0.29", "+ 'model.disturbance_omega' = 0.3"),
        ("min_residence", "min_residence = 0", "'gate.min_residence': should be greater"),
    ],
)
def test_bad_input_gets_one_line_with_file_key_and_cause(cli, tmp_path, key, line, message):
    (tmp_path / "s.toml").write_text(re.sub(rf"(?m)^{key} = .*", line, TEXT, count=1))
    done = cli("build", "s.toml", "--out", "bundle")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert done.err.startswith("error: s.toml: ")
    assert message in done.err


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "missing key 'model'"),
        (b"\x00\x01\x02\x03" * 9, "not a text file"),
        (b"#" * 2_000_000, "larger than the limit of 1 MB"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"format_version = 2\n" + TEXT.encode(), "'format_version': should be 1"),
    ],
    ids=["empty", "binary", "huge", "nested", "newer"],
)
def test_a_file_that_is_no_specification_is_refused(tmp_path, data, message):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_spec(tmp_path / "s.toml")


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'reference'"):
        load_spec("referense")
