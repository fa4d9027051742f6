"""A film of one logged episode, made from the campaign's folder alone and with no screen."""

import math
from collections.abc import Iterator
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw, ImageFont
from rich.console import Console
from rich.progress import track

from controllers.base.arrays import Floats
from controllers.base.config import parse_table
from controllers.base.errors import DebtgateError, InputError
from harness.arguments import path_argument
from harness.audit.campaign import audit_alone
from harness.audit.caveats import GuaranteeStatus
from harness.logfiles import parquet_parts
from harness.logfiles.choice import choose_episode
from harness.logfiles.folder import CAMPAIGN, CampaignFolder
from harness.results.new_file import drafting
from plants.bullet.film_scene import FilmScene
from plants.bullet.plant import BulletOptions
from plants.bullet.world import silence_c_output

_RATE = 20
_MAX_FRAMES = 2000
_SIZE = (640, 480)
_CODECS = {".gif": "", ".mp4": "mp4v", ".webm": "VP80"}
_COLOURS = {"learned": "#56b4e9", "recovery": "#ff7f2a"}


def video(
    folder: str | Path,
    out: str | Path,
    *,
    plant: str | None = None,
    variant: str | None = None,
    arm: str | None = None,
    seed: int | None = None,
    attempt: int | None = None,
    speed: float = 2.0,
) -> str:
    """Write an episode to a new .gif, .mp4 or .webm file, and return the episode's name.

    Args:
        folder: A campaign's folder.
        out: The file to write.
        plant, variant, arm, seed, attempt: Of the episodes that match, the first is filmed,
            preferring `bullet` and then `gated`.
        speed: Logged seconds in one second of film.
    """
    if not (isinstance(speed, Real) and 0.01 <= speed <= 1000):
        raise InputError(f"'speed' should be from 0.01 to 1000; got {speed!r:.60}")
    record = CampaignFolder(folder)
    place, log = choose_episode(record, plant, variant, arm, seed, attempt)
    steps = parquet_parts.read_part(place.part)[place.start : place.stop].to_pandas()
    name = str(log.key._replace(attempt=0))
    # A film is passed on without the tables, so it says what they would of this episode alone.
    group = audit_alone(log, record.variants[log.key.setup])
    caveats = list(filter(None, GuaranteeStatus.of([group]).in_full(group).split("; ")))
    with drafting(path_argument("out", out), "film", _CODECS) as draft:
        _encode(_frames(record, steps, name, caveats, speed), draft)
    return name


def _poses(steps: pd.DataFrame) -> Floats:
    """(n, 3): x and y from the goal, and θ. The truth where it was logged, else what was seen."""
    seen = steps[["x", "y", "theta"]].to_numpy(float)
    true = steps.reindex(columns=["true_x", "true_y", "true_theta"]).to_numpy(float)
    x, y, theta = seen[0]
    d, bearing = steps.d.iloc[0], theta + steps.e.iloc[0]
    goal = x + d * math.cos(bearing), y + d * math.sin(bearing), 0.0
    return np.asarray(np.where(np.isfinite(true), true, seen) - goal)


def _frames(
    record: CampaignFolder, steps: pd.DataFrame, name: str, caveats: list[str], speed: float
) -> Iterator[Image.Image]:
    last = steps.iloc[-1]
    steps = steps[np.isfinite(steps[["x", "y", "theta", "d", "e"]]).all(axis=1)]
    if steps.empty:
        raise InputError(f"{record.path}: {name} logged no pose: {last.reason}")
    times, poses = steps.t.to_numpy(), _poses(steps)
    count = math.ceil(times[-1] / speed * _RATE) + 1
    if count > _MAX_FRAMES:
        enough = math.ceil(speed * count / _MAX_FRAMES)
        raise InputError(f"{count} frames are over the limit of {_MAX_FRAMES}; try speed {enough}")
    facts = record.variants[last.plant, last.variant]
    keys = facts.settings.options if last.plant == "bullet" else {}
    options = parse_table(BulletOptions, keys, record.path / CAMPAIGN, "options").resolved()
    shown = np.searchsorted(times, np.arange(count) * speed / _RATE + 1e-9, "right") - 1
    console, painted = Console(stderr=True), 0
    with FilmScene(options.robot, options, facts.bundle.spec.goal.d, poses[:, :2], _SIZE) as stage:
        for k in track(shown, "filming", console=console, disable=not console.is_terminal):
            for edge in range(painted, k):
                colour = _COLOURS.get(steps.authority.iloc[edge], "white")
                stage.mark(poses[edge : edge + 2, :2], colour)
            painted, row = k, steps.iloc[k]
            status = last.outcome if k == len(steps) - 1 else row.authority
            frame = stage.picture(*poses[k])
            _caption(frame, f"{name}  ({speed:g}x)", caveats, row, status)
            yield frame
    yield from [frame] * _RATE


def _caption(
    frame: Image.Image, title: str, caveats: list[str], row: pd.Series, status: str
) -> None:
    draw, font = ImageDraw.Draw(frame, "RGBA"), ImageFont.load_default(15)
    width, height = frame.size
    for top, bottom in ((0, 28 + 18 * len(caveats)), (height - 28, height)):
        draw.rectangle((0, top, width, bottom), "#000000b0")
    for line, caveat in enumerate(caveats, 1):
        draw.text((10, 14 + 18 * line), caveat, "#ffd75e", font, "lm")
    draw.text((10, 14), title[:70], "white", font, "lm")
    draw.text((width - 10, 14), status, _COLOURS.get(status, "white"), font, "rm")
    readings = (
        f"time {row.t:.1f} s",
        f"to goal {row.d:.2f} m",
        f"speed {row.v:z.2f} m/s",
        f"turn {row.omega:z.2f} rad/s",
        f"storage {row.storage:.2f}",
    )
    for place, reading in enumerate(readings):
        draw.text((10 + place * (width - 10) / 5, height - 14), reading, "white", font, "lm")


def _encode(frames: Iterator[Image.Image], path: Path) -> None:
    if path.suffix == ".gif":
        first, *rest = (frame.quantize(method=Image.Quantize.FASTOCTREE) for frame in frames)
        first.save(path, save_all=True, append_images=rest, duration=1000 // _RATE, loop=0)
        return
    import cv2

    with silence_c_output():
        writer = cv2.VideoWriter(
            str(path), cv2.VideoWriter.fourcc(*_CODECS[path.suffix]), _RATE, _SIZE
        )
    if not writer.isOpened():
        raise DebtgateError(f"this build of OpenCV cannot write {path.suffix}; try .gif")
    try:
        for frame in frames:
            writer.write(cv2.cvtColor(np.asarray(frame), cv2.COLOR_RGB2BGR))
    finally:
        writer.release()
