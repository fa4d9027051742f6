from itertools import count

import cv2
import numpy as np
import pytest

from controllers.base.errors import DebtgateError, InputError
from hw.stereo.sources import camera_frames, open_recording


def picture(value, width=64):
    return np.full((64, width), value, np.uint8)


@pytest.fixture
def folders(tmp_path):
    def make(*names):
        for side, offset in (("left", 0), ("right", 100)):
            (tmp_path / side).mkdir()
            for k, name in enumerate(names):
                cv2.imwrite(str(tmp_path / side / name.format(side)), picture(k + offset))
        return tmp_path / "left", tmp_path / "right"

    return make


@pytest.mark.parametrize(
    ("names", "rate", "times"),
    [
        (["cam_{}_9.png", "cam_{}_10.PNG", "cam_{}_12.bmp"], 10, [0, 0.1, 0.3]),
        (["1403715274312143104.png", "1403715274362142976.png"], None, [0.312143, 0.362143]),
        (["1403715274.95.pgm", "1403715275.00.pgm"], 7, [0.95, 1.0]),
        (["c_1403715274_950000000.png", "c_1403715275_050000000.png"], None, [0.95, 1.05]),
        (["cam0_1403715274_950000000.png", "cam0_1403715275_0.png"], None, [0.95, 1.0]),
        (["1403715274.950000000.png", "1403715275.50000000.png"], None, [0.95, 1.05]),
        (["7-900000000.png", "8-000000000.png", "8-100000000.png"], None, [7.9, 8, 8.1]),
        (["1403715274_950_{}.png", "1403715275_050_{}.png"], None, [0.95, 1.05]),
        (["1403715274950.png", "1403715275050.png"], None, [0.95, 1.05]),
        (["2014-06-25_16-54-34-950.png", "2014-06-25_16-54-35-050.png"], None, [0.95, 1.05]),
        (["20140625_165434_001.png", "20140625_165434_002.png"], 10, [0, 0.1]),
        (["1403715274_001.png", "1403715274_002.png"], 10, [0, 0.1]),
        (["0009_cam0.png", "0010_cam0.png"], 10, [0, 0.1]),
    ],
)
def test_pairs_come_in_numerical_order_with_their_times(folders, names, rate, times):
    left, right = folders(*names)
    (left / "._0.png").write_text("left by macOS")
    (left / "Thumbs.db").write_text("left by Windows")
    frames = list(open_recording(left, right, rate))
    assert [frame.t % 1403715274 for frame in frames] == pytest.approx(times, abs=1e-6)
    assert [(f.left[0, 0], f.right[0, 0]) for f in frames] == [
        (k, k + 100) for k in range(len(names))
    ]


def test_names_whose_order_is_not_that_of_their_last_number_are_refused(folders):
    with pytest.raises(InputError, match=r"run2_0004\.png: its name sorts after run1_0007\.png"):
        open_recording(*folders("run1_0007.png", "run2_0004.png"), 10)


def test_frame_numbers_need_a_rate_or_a_list_of_times(folders, tmp_path):
    pair = folders("000000.png", "000002.png")
    with pytest.raises(InputError, match="no time stamps; give the rate"):
        open_recording(*pair)
    (tmp_path / "times.txt").write_text("0.0\n1.04e-01\n2.07e-01\n")
    assert [frame.t for frame in open_recording(*pair)] == [0.0, 0.207]
    (tmp_path / "times.txt").write_text("0.0\n0.1\n")
    with pytest.raises(InputError, match=r"times\.txt: should list 3 rising times"):
        open_recording(*pair)


def test_a_missing_image_does_not_shift_the_pairs(folders):
    left, right = folders("0.png", "1.png", "2.png")
    (right / "1.png").unlink()
    assert [(f.t, f.left[0, 0], f.right[0, 0]) for f in open_recording(left, right, 1)] == [
        (0, 0, 100),
        (2, 2, 102),
    ]


def test_colour_and_deep_images_become_grey(folders):
    left, right = folders("0.png")
    ramp = np.tile(np.linspace(0, 255, 64).round().astype(np.uint8), (64, 1))
    cv2.imwrite(str(left / "0.png"), cv2.cvtColor(ramp, cv2.COLOR_GRAY2BGRA))
    cv2.imwrite(str(right / "0.png"), ramp.astype(np.uint16) * 16)
    (frame,) = open_recording(left, right, 1)
    assert np.allclose(frame.left, ramp, atol=1)
    assert np.array_equal(frame.right, ramp)


def encoded(suffix, width=64):
    noise = np.random.default_rng(0).integers(256, size=(64, width), dtype=np.uint8)
    return cv2.imencode(suffix, noise)[1].tobytes()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("1.png", b"", "damaged"),
        ("1.png", encoded(".png")[:2000], "damaged"),
        ("1.png", encoded(".jpg")[:2000], "damaged"),
        ("1.png", encoded(".png", 80), "is 80x64, but the first is 64x64"),
        ("1.png", encoded(".png", 8), "each side must be"),
        ("01.png", encoded(".png"), "same number"),
        ("preview.png", encoded(".png"), "no frame number"),
    ],
    ids=range(7),
)
def test_bad_images_are_named(folders, name, content, cause):
    left, right = folders("0.png", "1.png")
    (right / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"right.*png: .*{cause}"):
        list(open_recording(left, right, 10))


def test_bad_folders_are_named(folders, tmp_path):
    left, _ = folders("0.png")
    for right, cause in (
        (tmp_path, "holds no images"),
        (tmp_path / "absent", "cannot be listed"),
        (left, "both the left and the right"),
    ):
        with pytest.raises(InputError, match=cause):
            open_recording(left, right, 10)


@pytest.fixture
def device(tmp_path):
    """A video file, which OpenCV opens as it does a camera."""

    def make(name, images):
        path, size = str(tmp_path / f"{name}.avi"), images[0].shape[::-1]
        video = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"MJPG"), 30, size)
        for image in images:
            video.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
        video.release()
        return path

    return make


@pytest.mark.parametrize("side_by_side", [False, True])
def test_cameras_give_fresh_pairs_until_one_stops(device, side_by_side):
    lefts, rights = ([picture(v) for v in values] for values in ((20, 20, 60), (120, 140, 160)))
    if side_by_side:
        devices = [device("both", [np.hstack(pair) for pair in zip(lefts, rights, strict=True)])]
    else:
        devices = [device("left", lefts), device("right", rights)]
    frames = camera_frames(*devices, clock=count().__next__)
    for expected in ((0, 20, 120), (2, 60, 160)):  # The left picture of frame 1 is a repeat.
        t, left, right = next(frames)
        assert (t, left.mean(), right.mean()) == pytest.approx(expected, abs=3)
        assert (t, left.shape, right.shape) == (expected[0], (64, 64), (64, 64))
    with pytest.raises(DebtgateError, match="stopped giving frames"):
        next(frames)


def test_a_frozen_or_absent_camera_is_an_error(device, tmp_path):
    with pytest.raises(DebtgateError, match="the same picture"):
        list(camera_frames(device("frozen", [picture(50, 128)] * 40)))
    with pytest.raises(InputError, match="cannot be opened"):
        next(camera_frames(str(tmp_path / "absent.avi")))
