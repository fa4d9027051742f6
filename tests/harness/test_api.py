import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.examples import sweep
from harness import api

ROOT = Path(__file__).parents[2]


def test_the_example_script_runs_and_its_logs_read_back(tmp_path):
    summary = sweep.main(tmp_path)
    assert len(summary) == 3
    assert summary["gated / grac time"].between(0.2, 0.55).all()
    assert summary["share in recovery"].between(0, 0.5, inclusive="neither").all()
    episodes = api.report(tmp_path, figures=False).episodes
    assert api.replay(tmp_path) == (90, len(api.read_steps(tmp_path, ["k"])))
    assert len(api.read_steps(tmp_path, arm="grac", seed=3, k=0)) == 3 == len(episodes) / 30
    for wrong in ({"arms": "grac"}, {"seed": "three"}, {"columns": ["speed"]}):
        with pytest.raises(api.InputError):
            api.read_steps(tmp_path, **wrong)


def test_the_manual_lists_exactly_the_public_names():
    listed = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/api.md").read_text())
    assert set(re.findall(r"`(\w+)[`(]", " ".join(listed))) == set(api.__all__)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, harness.cli as c; c.main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "pandas", "mlflow", "zmq"} & set(done.stderr.split())
    assert "replay" in done.stdout


@pytest.mark.parametrize("words", [["chek"], ["check"], ["run", "ablation", "--seeds", "many"]])
def test_a_wrong_command_line_gets_one_line_and_exit_2(cli, words):
    done = cli(*words)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "logs/README.md"]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
                slugs = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]
                assert anchor in slugs, f"{page.name}: {file}#{anchor}"


def test_text_reaches_a_pipe_whole_in_an_ascii_locale(tmp_path):
    (tmp_path / "s.csv").write_text("site,d,e,v,omega\nHärmälä,5,0,0,0\n", encoding="utf-8")
    command = sys.executable, "-m", "harness.cli", "query", "reference", tmp_path / "s.csv"
    done = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\nHärmälä,5.0," in done.decode()
