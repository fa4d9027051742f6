import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.base.errors import InputError
from controllers.base.shipped import EXPERIMENTS
from harness.planning.resolve import resolve_campaign
from tests.harness.rigs import RIG, rigged

ENTRY = '[[plants]]\nplant = "analytic"\n'
WIDE = str([n / 10 for n in range(1, 31)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("seeds = ", "not valid TOML"),
        ("format_version = 2", "'format_version': should be 1"),
        ("sedes = 3", "unknown key 'sedes'; did you mean 'seeds'?"),
        ("disturbance.bond = 1", "unknown key 'disturbance.bond'; did you mean 'bound'?"),
        ('disturbance.kind = "wind"', "'disturbance.kind': should be 'none', "),
        ("disturbance.scale = nan", "'disturbance.scale': should be"),
        ("disturbance.bound = -1", "'disturbance.bound[0]': should be greater"),
        ("disturbance.scale = 2", "'disturbance.scale': has no effect unless 'disturbance.kind'"),
        ("sweep.disturbance.bound = [0.1]", "'disturbance.bound': has no effect unless"),
        (ENTRY + "disturbance.hold = 2", "'disturbance.hold': has no effect unless"),
        ('sweep.disturbance.kind = ["held", " Held"]', "list a swept value once"),
        ('seeds = "20"', "'seeds': should be a count or an array"),
        ("seeds = true", "'seeds': should be a count or an array"),
        ("seeds = 0", "'seeds': the number of seeds should be from 1 to 100,000; got 0"),
        ("seeds = 1_000_000_000_000", "from 1 to 100,000"),
        ("seeds = [1, -1]", "'seeds': a seed is a whole number"),
        ("seeds = [4, 4]", "'seeds': 4 is listed twice"),
        ("seeds = 100_000\nsweep.horizon = [1, 2]", "1,000,000 episodes are more than the limit"),
        ("arms = []", "'arms': should not be empty"),
        ('arms = ["gated", "GATED"]', "'arms': 'gated' is listed twice"),
        ('arms = ["gatd"]', "'arms[0]': should be 'policy'"),
        ("horizon = inf", "'horizon': should be"),
        ("horizon = 0.001", "'horizon': 0.001 s should be from 1 to 100,000 samples"),
        ("starts.distance = [8, 3]", "'starts.distance': the lower limit 8 is above"),
        ("starts.distance = [-1, 3]", "distance should not be negative"),
        ("starts.bearing = [-90, 90]", "'starts.bearing': should lie within"),
        ("starts.distance = [50, 60]", "'starts': 0.0% of these starts are certified"),
        ('trial.goal = {frame = "robot", x = 99, y = 0}', "'trial.goal': 0.0% of these"),
        ('trial.goal = {frame = "map", x = 5, y = 0}', "'trial.goal': a simulated plant has no"),
        ('trial.site = "a\\u001b[2J"', "'trial.site': should be one line"),
        ("overrides.min_residence = 0", "'overrides.min_residence': should be greater"),
        ('bundle = "refrence"', "no such bundle, on disk or shipped; did you mean 'reference'?"),
        ("plants = []", "'plants': the array should have at least 1"),
        ("[[plants]]\nvariant = 'a'", "missing key 'plants[0].plant'"),
        ('[[plants]]\nplant = "bulet"', "did you mean 'bullet'?"),
        ('[[plants]]\nplant = "no_such_module:A"', "'plants[0].plant': cannot import"),
        ('[[plants]]\nplant = "pathlib:Path"', "is not a subclass of debtgate.Plant"),
        (ENTRY + "options.nois = 1", "'plants[0].options.nois'; did you mean 'noise'?"),
        (ENTRY * 2, "'plants[1].variant': analytic already has a variant ''"),
        ("sweep.seeds = [1, 2]", "'sweep.seeds': 'seeds' cannot be swept"),
        ("sweep.horizon = 3", "'sweep.horizon': should be an array of 1 to 500 values"),
        ("sweep.horizon = [3, 3]", "list a swept value once"),
        ("sweep.disturbance.scale = [1, -1]", "'sweep.disturbance.scale': should be greater"),
        ("sweep.options.noise.speed = [nan]", "'plants[0].options.noise.speed': should be"),
        (f"[sweep]\nhorizon = {WIDE}\ndisturbance.scale = {WIDE}", "limit of 500 variants"),
        ('plants = ["analytic", "Analytic"]', "analytic already has a variant"),
        pytest.param("sweep" + ".a" * 2000 + " = [1]", "nested too deeply", id="deep"),
        pytest.param("#" * 5_000_000, "larger than the limit of 4 MB", id="huge"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, text, message):
    (tmp_path / "trial.toml").write_text(text)
    result = cli("run", "trial.toml")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith("error: trial.toml: ")
    assert message in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["trial.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["ablatoin"], "did you mean 'ablation'?"),
        (["ablation", "--seeds", "0"], "from 1 to 100,000"),
        (["ablation", "--workers", "0"], "--workers should be from 1 to 256"),
        (["ablation", "--workers", "2", "--scheduler", "127.0.0.1:1"], "not both"),
        (["ablation", "--scheduler", " "], "should be an address"),
        (["ablation", "--set", "horizon"], "expected KEY=VALUE"),
        (["ablation", "--set", "horizn=3"], "did you mean 'horizon'?"),
        (["ablation", "--set", "horizon=long"], "'horizon': should be a valid number"),
        (["ablation", "--wall-clock"], "no plant has the option 'wall_clock'"),
    ],
)
def test_bad_arguments_get_one_line(cli, tmp_path, words, message):
    result = cli("run", *words)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("gated", " Gated ").replace("analytic", "ANALYTIC").encode(),
        lambda text: text.replace("seeds =", "Seeds =").replace("[starts]", "[ STARTS ]").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, save):
    text = (EXPERIMENTS / "campaigns/ablation.toml").read_text().replace('"ungated", ', "")
    (tmp_path / "ablation.toml").write_bytes(save(text))
    clean = resolve_campaign("ablation", {"arms": ["policy", "grac", "irreversible", "gated"]})
    assert resolve_campaign(tmp_path / "ablation.toml").text == clean.text


@pytest.mark.parametrize(
    "shipped", sorted(EXPERIMENTS.glob("campaigns/*.toml")), ids=lambda p: p.stem
)
def test_a_resolved_campaign_resolves_to_itself(tmp_path, bundle, shipped):
    text = resolve_campaign(shipped.stem).text
    bundle.save(tmp_path / "bundle")
    (tmp_path / "campaign.toml").write_text(text)
    assert resolve_campaign(tmp_path / "campaign.toml").text == text


def test_sweeps_multiply_and_later_settings_win():
    own = {"sweep": {"options": {"noise.speed": [0.0, 0.1]}}, "disturbance": {"hold": 3}}
    campaign = {
        "disturbance": {"kind": "held", "hold": 2},
        "sweep": {"disturbance.scale": np.array([0.5, 2.0]), "horizon": [1, 2, 3]},
        "plants": [{"plant": "analytic", "variant": "noisy"} | own, {"plant": RIG, "seeds": [9]}],
    }
    plan = resolve_campaign(campaign, {"horizon": 7})
    found = [variant.settings for variant in plan.variants]
    assert [(s.variant, s.disturbance.scale, s.disturbance.hold) for s in found] == [
        ("noisy, disturbance.scale=0.5, options.noise.speed=0.0", 0.5, 3),
        ("noisy, disturbance.scale=0.5, options.noise.speed=0.1", 0.5, 3),
        ("noisy, disturbance.scale=2.0, options.noise.speed=0.0", 2, 3),
        ("noisy, disturbance.scale=2.0, options.noise.speed=0.1", 2, 3),
        ("disturbance.scale=0.5", 0.5, 2),
        ("disturbance.scale=2.0", 2, 2),
    ]
    assert {(s.horizon, s.disturbance.kind) for s in found} == {(7, "held")}
    assert [v.prototype.traits.exact for v in plan.variants[:2]] == [True, False]
    assert plan.episodes == 5 * (4 * 20 + 2)


def test_one_arm_or_plant_needs_no_array():
    short = resolve_campaign({"arms": "Gated", "plants": {"plant": "analytic"}})
    assert short.text == resolve_campaign({"arms": ["gated"], "plants": ["analytic"]}).text


def test_terrain_and_robot_values_can_be_swept():
    sweep = {"options.terrain": ["asphalt", "ice"], "options.robot.mass": [5000.0]}
    plan = resolve_campaign({"plants": [{"plant": "bullet", "sweep": sweep}]})
    options = [variant.prototype.options for variant in plan.variants]
    assert [(o.terrain, o.robot.mass) for o in options] == [("asphalt", 5000), ("ice", 5000)]


def test_wall_clock_reaches_the_plants_that_have_one():
    plan = resolve_campaign({"plants": [{"plant": "analytic"}, {"plant": RIG}]}, wall_clock=True)
    assert plan.variants[1].prototype.options.wall_clock


def test_a_plant_cannot_take_a_column_of_the_log(monkeypatch):
    monkeypatch.setattr("tests.harness.rigs.Rig.columns", ("storage",))
    with pytest.raises(InputError, match="the column 'storage' of Rig"):
        resolve_campaign(rigged())


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(["analytic", RIG]), st.integers(1, 300)), min_size=1, max_size=4
    )
)
def test_every_episode_is_in_exactly_one_part(entries):
    plants = [{"plant": p, "variant": str(n), "seeds": s} for n, (p, s) in enumerate(entries)]
    plan = resolve_campaign({"plants": plants, "starts": {"certified": False}})
    divided = [(n, job) for task in plan.tasks for n, jobs in task for job in jobs]
    assert divided == [(n, job) for n, (_, s) in enumerate(entries) for job in range(5 * s)]


@pytest.mark.parametrize(
    ("plant", "variants", "files"), [("analytic", 1, 157), ("analytic", 400, 157), (RIG, 1, 200)]
)
def test_ten_thousand_episodes_make_few_files(plant, variants, files):
    sweep = {"disturbance.kind": ["held"], "disturbance.scale": np.linspace(0, 1, variants)}
    plan = resolve_campaign({"seeds": 2000 // variants, "sweep": sweep, "plants": plant})
    assert len(plan.tasks) == files
