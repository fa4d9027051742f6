"""The tutorial's commands run, and give what it says."""

import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import yaml

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def test_the_tutorial_from_start_to_end(cli):
    summary = cli("run", "rescue", "--seeds", 2, "--no-mlflow").out
    report = Path("logs/rescue/report.html").read_text(encoding="utf-8")
    for quoted in re.findall(r"(?<!\*)\*([^*]+)\*(?!\*)", PAGE):
        assert quoted.lower() in summary.lower()
    for section in re.findall(r"\*\*(\w+)\*\*", PAGE.split("## ")[2]):
        assert f">{section}</h2>" in report

    (campaign,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    Path("gusts.toml").write_text(campaign, encoding="utf-8")
    tables, run, ui = map(shlex.split, re.findall(r"(?m)^debtgate (.*)$", PAGE))
    done = [cli(*tables), cli(*run, "--no-mlflow"), cli(*ui, "--help")]
    assert [command.status for command in done] == [0, 0, 0]
    episodes = pd.read_parquet("logs/gusts/episodes.parquet")
    assert episodes.groupby("variant").assumptions_held.all().to_dict() == {
        f"disturbance.scale={scale}": scale == 1
        for scale in tomllib.loads(campaign)["sweep"]["disturbance"]["scale"]
    }


def test_the_citation_is_of_the_paper_that_the_manual_names():
    paper = yaml.safe_load((ROOT / "CITATION.cff").read_text())["preferred-citation"]
    manual = " ".join((ROOT / "docs/paper.md").read_text(encoding="utf-8").split())
    names = [f"{author['given-names']} {author['family-names']}" for author in paper["authors"]]
    assert [text for text in (paper["title"], *names) if text not in manual] == []
