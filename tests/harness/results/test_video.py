import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageSequence

from harness.audit.caveats import OUTSIDE
from harness.campaigns import write_logs
from harness.results.video import video
from plants.bullet.film_scene import FilmScene
from plants.bullet.ground import Ground
from plants.bullet.vehicle_spec import VehicleSpec


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    sliding = {"terrain": "ice", "slope": {"angle": 0.3}}
    plants = [
        {"plant": "analytic"},
        {"plant": "bullet", "variant": "soil", "options": {"terrain": "soft_soil"}},
        {"plant": "bullet", "variant": "sliding", "options": sliding, "arms": ["grac"], "seeds": 1},
    ]
    campaign = {"arms": ["policy", "gated"], "seeds": 2, "horizon": 2.0, "plants": plants}
    return write_logs(campaign, tmp_path_factory.mktemp("video") / "logs", workers=1).path


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)


def where(picture, test):
    """The mean (column, row) of the pixels whose red, green and blue pass a test."""
    rows, columns = np.nonzero(test(*np.asarray(picture.convert("RGB"), int).transpose(2, 0, 1)))
    assert len(rows) > 50
    return np.array([columns.mean(), rows.mean()])


def yellow(red, green, blue):
    return (red > blue + 90) & (green > blue + 60)


def test_the_robot_is_drawn_where_it_stands():
    path = np.array([(-6.0, 0.0), (6.0, 0.0), (0.0, 5.0)])
    with FilmScene(VehicleSpec(), Ground().resolved(), 0.5, path, (320, 240)) as stage:
        west, east, north, home = (where(stage.picture(*xy, 0), yellow) for xy in (*path, (0, 0)))
        goal = where(stage.picture(6, 0, 0), lambda red, green, _: green > red + 80)
    assert west[0] + 80 < home[0] < east[0] - 80
    assert north[1] < home[1] - 40
    assert home == pytest.approx(goal - (0, 10), abs=6)  # The body stands above the ground.


def test_a_gif_shows_the_gated_robot_moving_on_its_terrain(cli, logs):
    done = cli("video", logs, "--out", "run.gif", "--speed", 8)
    assert (done.status, done.out) == (0, "run.gif: bullet, soil, gated, seed 0\n")
    with Image.open("run.gif") as film:
        frames = [
            (frame.convert("RGB"), frame.info["duration"]) for frame in ImageSequence.Iterator(film)
        ]
    assert sum(duration for _, duration in frames) == 2000 / 8 + 50 + 1000
    first, last = (np.asarray(frames[i][0], int)[30:-30] for i in (0, -1))
    assert np.median(first, axis=(0, 1)) == pytest.approx((0x9A, 0x7B, 0x55), abs=8)
    assert (np.abs(first - last).sum(axis=2) > 60).sum() > 300


@pytest.mark.parametrize(("plant", "outside"), [("bullet", True), ("analytic", False)])
def test_a_film_says_when_its_run_was_outside_the_assumptions(
    logs, tmp_path, monkeypatch, plant, outside
):
    written = set()
    monkeypatch.setattr(ImageDraw.ImageDraw, "text", lambda _, __, text, *___: written.add(text))
    video(logs, tmp_path / "run.gif", plant=plant, speed=100)
    assert {text for text in written if "assumptions" in text} == ({OUTSIDE} if outside else set())


@pytest.mark.parametrize("name", ["run.mp4", "run.WEBM"])
def test_any_plant_can_be_filmed(cli, logs, name):
    choice = "--plant", "analytic", "--arm", "policy", "--seed", 1
    done = cli("video", logs, "--out", name, "--speed", 20, *choice)
    assert done.out == f"{name}: analytic, policy, seed 1\n"
    film = cv2.VideoCapture(name)
    assert film.get(cv2.CAP_PROP_FRAME_COUNT) == 3 + 20
    assert film.read()[1].shape == (480, 640, 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "run.avi"], "unknown kind"),
        (["--out", "kept.gif"], "already exists"),
        (["--out", "absent/run.gif"], "does not exist"),
        (["--arm", "gatd"], "did you mean 'gated'"),
        (["--seed", 7], "seed 7; expected one of 0, 1"),
        (["--speed", "nan"], "'speed'"),
        (["--speed", 0.01], "over the limit"),
        (["--variant", "sliding"], "logged no pose: the robot lacks"),
    ],
)
def test_a_bad_request_gets_one_line_and_writes_nothing(cli, logs, tmp_path, words, message):
    (tmp_path / "kept.gif").write_text("mine")
    done = cli("video", logs, "--out", "run.gif", *words)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.gif", "mine")]
