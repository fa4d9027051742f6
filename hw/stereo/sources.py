"""Where stereo frames come from: two folders of images, or live cameras."""

import logging
import re
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from controllers.base.arrays import Floats
from controllers.base.errors import DebtgateError, InputError
from controllers.base.textfiles import MEGABYTE, read_bytes, read_text
from hw.pose.timestamps import LARGEST_FRAME_NUMBER, times_from_stamps
from hw.stereo.image_names import number_images
from hw.stereo.rig import Frame, Image, Size

__all__ = ["Frame", "ImageRecording", "camera_frames", "open_recording"]

_SIDES = 64, 8192  # px
_MOST_REPEATS = 30


@dataclass(frozen=True)
class ImageRecording:
    """Pairs of image files with their times. Iterating reads one pair at a time."""

    pairs: list[tuple[float, Path, Path]]
    times_file: Path | None = None

    @property
    def files(self) -> list[Path]:
        """Every file that the recording is read from."""
        images = [path for _, left, right in self.pairs for path in (left, right)]
        return [*images, self.times_file] if self.times_file else images

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[Frame]:
        shape = None
        for t, *paths in self.pairs:
            images = [_read_image(path) for path in paths]
            shape = shape or images[0].shape
            for path, image in zip(paths, images, strict=True):
                if image.shape != shape:
                    sizes = *image.shape[::-1], *shape[::-1]
                    raise InputError("{}: is {}x{}, but the first is {}x{}".format(path, *sizes))
            yield Frame(t, *images)


def open_recording(
    left: str | Path, right: str | Path, rate: float | None = None, time_unit: float | None = None
) -> ImageRecording:
    """The images of two folders, paired and ordered by the stamp or frame number in their names.

    Frame numbers take their times from a KITTI `times.txt` beside the folders, or else from `rate`
    [Hz]. `time_unit` is the seconds in one unit of the stamps, and is told from them if it is None.
    """
    left, right = Path(left), Path(right)
    (lefts, unit), (rights, _) = number_images(left), number_images(right)
    if left.samefile(right):
        raise InputError(f"{left}: is given as both the left and the right folder")
    numbers = sorted(lefts.keys() & rights.keys())
    if not numbers:
        raise InputError(f"{left} and {right}: no two images have the same number or stamp")
    if single := sorted(lefts.keys() ^ rights.keys()):
        first = (lefts | rights)[single[0]]
        logging.getLogger("debtgate").warning(
            "skipping %d image(s) with no partner; the first is %s", len(single), first
        )
    values, listed, unit = (
        np.array(numbers),
        left.absolute().parent / "times.txt",
        unit or time_unit,
    )
    has_list = rate is None and listed.is_file()
    if values[-1] > LARGEST_FRAME_NUMBER or (values % 1).any() or (unit and not has_list):
        seconds = times_from_stamps(values, len(values), rate, left, unit)
    elif has_list:
        seconds = _listed_times(listed, int(values[-1]) + 1, time_unit)[values.astype(int)]
    else:
        frames = (values - values[0]).astype(int)
        seconds = times_from_stamps(None, frames[-1] + 1, rate, left)[frames]
    pairs = [(t, lefts[n], rights[n]) for t, n in zip(seconds.tolist(), numbers, strict=True)]
    return ImageRecording(pairs, listed if listed.is_file() else None)


def _listed_times(path: Path, count: int, unit: float | None) -> Floats:
    words = re.finditer(r"\S+", read_text(path, 64 * MEGABYTE))
    try:
        stamps = np.fromiter((float(word[0]) for word in words), float)
    except ValueError:
        stamps = np.empty(0)
    if len(stamps) < count or not np.isfinite(stamps).all() or (np.diff(stamps) <= 0).any():
        raise InputError(f"{path}: should list {count} rising times; or give --rate HZ")
    return times_from_stamps(stamps, len(stamps), None, path, unit)


def _read_image(path: Path) -> Image:
    data = read_bytes(path, 256 * MEGABYTE)
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    if data.startswith(b"\x89PNG") and data.rfind(b"IEND") < 0:  # libpng would print its own error.
        raise InputError(f"{path}: is damaged: it is cut short")
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{path}: is damaged, or not an image")
    if not _SIDES[0] <= min(image.shape) <= max(image.shape) <= _SIDES[1]:
        raise InputError("{}: each side must be from {} to {} pixels".format(path, *_SIDES))
    if image.dtype != np.uint8:  # Deep images seldom use their whole range.
        return cv2.convertScaleAbs(image, alpha=255 / (float(image.max()) or 1.0))
    return image


def camera_frames(
    left: int | str,
    right: int | str | None = None,
    size: Size | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> Generator[Frame, None, None]:
    """Frames from two devices, or from one that gives both views side by side.

    A device is an index, or whatever else OpenCV opens. `size` is that of one view. Frames are
    stamped as they arrive. A frozen picture would look like standing still, so it is never given
    twice; a camera that stays frozen, or stops, raises `DebtgateError`.
    """
    devices = [left] if right is None else [left, right]
    with ExitStack() as stack:
        captures = [_open_camera(device, size, 2 // len(devices), stack) for device in devices]
        previous: list[Image] = []
        repeats = 0
        while repeats < _MOST_REPEATS:
            grabbed = [capture.grab() for capture in captures]  # Both, before the slow decoding.
            t, images = clock(), []
            for device, capture, alive in zip(devices, captures, grabbed, strict=True):
                image = capture.retrieve()[1] if alive else None
                if image is None:
                    raise DebtgateError(f"camera {device!r} stopped giving frames")
                images.append(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim > 2 else image)
            if right is None:
                half = images[0].shape[1] // 2
                images = [images[0][:, :half].copy(), images[0][:, half : 2 * half].copy()]
            repeats = repeats + 1 if any(map(np.array_equal, images, previous)) else 0
            previous = images
            if not repeats:
                yield Frame(t, *images)
        raise DebtgateError(f"a camera gave the same picture {_MOST_REPEATS} times over")


def _open_camera(
    device: int | str, size: Size | None, views: int, stack: ExitStack
) -> cv2.VideoCapture:
    capture = cv2.VideoCapture(device)
    stack.callback(capture.release)
    if not capture.isOpened():
        raise InputError(f"camera {device!r} cannot be opened")
    capture.set(cv2.CAP_PROP_BUFFERSIZE, 1)
    if size is not None:
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, views * size[0])
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
    return capture
