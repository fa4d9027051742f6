import io

import numpy as np
import pandas as pd
import pytest

from harness import api

CLEAN = "d,e,v,omega\n5.5,-0.25,0.5,0.125\n0.25,1,0.125,0\n0.55,0,0.95,0\n12,0,0,0\n"
ANSWERS = ["goal", "storage", "candidate", "handoff_safe", "a_v", "a_omega", "recovery_samples"]


@pytest.fixture
def ask(cli, tmp_path):
    def ask(data):
        (tmp_path / "states.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        return cli("query", "reference", "states.csv")

    return ask


def test_each_kind_of_state_gets_its_answer(ask):
    frame = pd.read_csv(io.StringIO(ask(CLEAN).out))
    assert list(frame.columns[:11]) == ["d", "e", "v", "omega", *ANSWERS]
    assert frame["goal"].tolist() == [False, True, False, False]
    assert frame["candidate"].tolist() == [True, False, False, False]
    assert frame["handoff_safe"].tolist() == [True, False, False, False]
    assert frame["recovery_samples"].notna().equals(frame["handoff_safe"])
    assert frame["storage"].isna().tolist() == [False, False, False, True]
    assert frame["storage"].equals(api.query("reference", frame.iloc[:, :4].to_numpy())["storage"])


def test_sampled_shares_agree_with_the_claims(bundle, spec):
    states = np.random.default_rng(0).uniform(*np.array(list(spec.limits.values())).T, (10**5, 4))
    frame, claims = api.query(bundle, states).query("not goal"), bundle.claims
    assert frame["recovery_samples"].notna().equals(frame["handoff_safe"])
    shares = frame["handoff_safe"], frame["candidate"], frame["reentry_samples"].notna()
    claimed = claims.handoff_coverage, claims.learned_coverage, claims.reentry_coverage
    assert [share.mean() for share in shares] == pytest.approx(claimed, abs=0.005)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "States, from Tuesday\n\n" + CLEAN.upper().replace(",", " , ").replace("\n", "\n,,,\n"),
        CLEAN.replace("d,e,v,omega", "# d [m],e [rad],v (m/s),ω").replace("-", "−"),
        CLEAN.replace("5.5", '"5,5"').replace("\n", ",\n"),
    ],
)
def test_a_spreadsheets_file_reads_like_a_clean_one(ask, data):
    assert ask(data).out == ask(CLEAN).out


def test_a_state_in_centimetres_is_not_called_safe(ask):
    row = pd.read_csv(io.StringIO(ask("d [cm],e,v [km/h],omega\n8,0,0.9,0\n").out)).iloc[0]
    assert (row.d, row.v, row.handoff_safe) == (0.08, 0.25, False)


def test_a_file_of_many_blocks_is_answered_whole_or_not_at_all(ask, monkeypatch):
    whole = ask(CLEAN).out
    monkeypatch.setattr("controllers.base.csv_input._BLOCK_CELLS", 4)
    assert ask(CLEAN).out == whole
    assert len(api.query("reference", "states.csv")) == 4
    assert (ask(CLEAN + "1,0,0,x\n").out, ask("d,e,v,omega").out) == ("", whole.split()[0] + "\n")


def test_other_columns_are_kept_and_stay_text(ask):
    frame = pd.read_csv(io.StringIO(ask("name,d,e,v,omega\n=1+1,5,0,0,0\nÅ,5,0,0,0\n").out))
    assert frame["name"].tolist() == ["'=1+1", "Å"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "missing column 'd', 'e', 'v', 'omega'"),
        ("d,e,v\n1,2,3\n", "missing column 'omega'"),
        ("d [deg],e,v,omega\n1,2,3,4\n", "column 'd': the unit 'deg' cannot be converted to m"),
        ("d,e,v,omega,d\n1,2,3,4,5\n", "the column 'd' is given twice"),
        ("d,e,v,omega\n1,nan,0,0\n", "line 2, column 'e': should be a finite number; got 'nan'"),
        ("d,e,v,omega\n1,0,0\n", "line 2, column 'omega'"),
        ("d,e,v,omega\n1,5,0,0,0\n", "line 2 has 5 fields and the header 4"),
    ],
)
def test_a_bad_file_gets_one_line_and_no_answer(ask, data, message):
    done = ask(data)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert f"states.csv: {message}" in done.err


def test_the_certified_sets_are_drawn(cli, tmp_path):
    assert cli("sets", "reference", "--out", "sets.png").status == 0
    assert (tmp_path / "sets.png").read_bytes().startswith(b"\x89PNG")
    assert cli("sets", "reference", "--out", "sets.docx").status == 2
