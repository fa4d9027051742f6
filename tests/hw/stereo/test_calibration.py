import cv2
import numpy as np
import pytest

from controllers.base.errors import InputError
from hw.stereo.calibration import load_calibration
from hw.stereo.rig import Rectifier

SIZE = 320, 240
K1 = np.array([[250.0, 0, 158], [0, 249, 122], [0, 0, 1]])
K2 = np.array([[253.0, 0, 163], [0, 252, 117], [0, 0, 1]])
D1, D2 = np.array([-0.2, 0.05, 1e-3, -1e-3]), np.array([-0.22, 0.06, -1e-3, 2e-3])
TURN = np.array([0.02, -0.03, 0.015])
R, T = cv2.Rodrigues(TURN)[0], np.array([[-0.12], [0.003], [0.004]])
R1, R2, P1, P2, *_ = cv2.stereoRectify(K1, D1, K2, D2, SIZE, R, T)
BASELINE = np.linalg.norm(T)
KITTI = "P0: 250 0 160 0 0 250 120 0 0 0 1 0\nP1: 250 0 160 -50 0 250 120 0 0 0 1 0\n"


def stored(suffix=".yml", **entries):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for key, value in entries.items():
        storage.write(key, value)
    return storage.releaseAndGetString()


def matrices(**entries):
    return "".join(f"{key}:\n  data:{value.ravel().tolist()}\n" for key, value in entries.items())


def ros(k, d, r, p, model="plumb_bob"):
    return f"image_width: 320\nimage_height: 240\ndistortion_model: {model}\n" + matrices(
        camera_matrix=k, distortion_coefficients=d, rectification_matrix=r, projection_matrix=p
    )


def orb(kind, names):
    text = f'%YAML:1.0\nCamera.type: "{kind}"\n'
    for n, k, d in ((1, K1, D1), (2, K2, D2)):
        values = k[0, 0], k[1, 1], k[0, 2], k[1, 2], *d
        for name, value in zip(["fx", "fy", "cx", "cy", *names], values, strict=True):
            text += f"Camera{n}.{name}: {value}\n"
    return text + matrices(**{"Stereo.T_c1_c2": np.hstack([R.T, -R.T @ T])})


def kalibr(model="radtan", sections=("cam0:", "cam1:"), **poses):
    """Each of `poses` is a key's value for the first camera and for the second."""
    texts = []
    for n, (k, d) in enumerate(((K1, D1), (K2, D2))):
        entries = {"intrinsics": k[[0, 1, 0, 1], [0, 1, 2, 2]], "distortion_coeffs": d}
        entries |= {key: pair[n] for key, pair in poses.items() if pair[n] is not None}
        lines = [f"{key}: {value.tolist()}" for key, value in entries.items()]
        lines += ["camera_model: pinhole", f"distortion_model: {model}", "resolution: [320, 240]"]
        texts.append("\n  ".join([sections[n], *lines]) + "\n")
    return texts


def ost(side, k, d, r, p):
    parts = {"camera matrix": k, "distortion": [[*d, 0]], "rectification": r, "projection": p}
    rows = {name: "\n".join(" ".join(map(str, row)) for row in m) for name, m in parts.items()}
    head = f"# oST version 5.0\n[image]\nwidth\n320\nheight\n240\n[narrow_stereo/{side}]\n"
    return head + "".join(f"\n{name}\n{text}\n" for name, text in rows.items())


def zed(**scales):
    text, stereo = "", f"[STEREO]\nBaseline={-1000 * T[0, 0]}\n"
    for name, scale in scales.items():
        for side, k, d in (("LEFT", K1, D1), ("RIGHT", K2, D2)):
            values = *(scale * k[[0, 1, 0, 1], [0, 1, 2, 2]]), *d
            keys = zip(["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"], values, strict=True)
            text += f"[{side}_CAM_{name}]\n" + "".join(f"{key}={value}\n" for key, value in keys)
        keys = zip(["RX", "CV", "RZ", "TY", "TZ"], [*TURN, *(1000 * T[1:, 0])], strict=True)
        stereo += "".join(f"{key}_{name}={value}\n" for key, value in keys)
    return text + stereo


RIGHT_FROM_LEFT = np.vstack([np.hstack([R, T]), [0, 0, 0, 1]])
LEFT_FROM_IMU = np.array([[0.0, -1, 0, 0.1], [0, 0, -1, 0.2], [1, 0, 0, 0.3], [0, 0, 0, 1]])
FROM_IMU = np.array([LEFT_FROM_IMU, RIGHT_FROM_LEFT @ LEFT_FROM_IMU])
SHIFT = P1 - P2
ON_LEFT = ros(K1, D1, R1, P1 + SHIFT), ros(K2, D2, R2, P2 + SHIFT)
PADDED = [np.append(d, 0) for d in (D1, D2)]
INTRINSICS = {"M1": K1, "D1": D1, "M2": K2, "D2": D2}
OLD = {"LEFT": (K1, D1, R1, P1), "RIGHT": (K2, D2, R2, P2)}
FORMATS = {
    "opencv pair": [stored(R=R, T=T), stored(**INTRINSICS)],
    "opencv xml": [stored(".xml", **INTRINSICS, R=R, T=T)],
    "opencv json": [stored(".json", **INTRINSICS, R=TURN, T=T)],
    "opencv fisheye": [stored(**INTRINSICS, R=R, T=T, distortion_model="fisheye")],
    "ros fisheye": [ros(K1, D1, R1, P1, "equidistant"), ros(K2, D2, R2, P2, "equidistant")],
    "ros": [ros(K1, D1, R1, P1), ros(K2, D2, R2, P2)],
    "ros, right first": [ros(K2, D2, R2, P2), ros(K1, D1, R1, P1)],
    "ros fisheye as camera_model": [
        ros(*camera, "fisheye").replace("distortion_model", "camera_model")
        for camera in OLD.values()
    ],
    "ros fisheye with a fifth zero": [
        ros(K1, PADDED[0], R1, P1, "equidistant"),
        ros(K2, PADDED[1], R2, P2, "equidistant"),
    ],
    "ros, offset on the left": ON_LEFT,
    "ros, offset on the left, named": [f"camera_name: right\n{ON_LEFT[1]}", ON_LEFT[0]],
    "ost": [ost("left", *OLD["LEFT"]) + ost("right", *OLD["RIGHT"])],
    "opencv, rectified only": [stored(**INTRINSICS, R1=R1, P1=P1, R2=R2, P2=P2)],
    "opencv, by side": [stored(mtxL=K1, distL=D1, K_right=K2, right_D=D2, R=R, T=T)],
    "kalibr": ["".join(kalibr(T_cn_cnm1=(None, RIGHT_FROM_LEFT)))],
    "kalibr fisheye": ["".join(kalibr("equidistant", T_cam_imu=FROM_IMU))],
    "openvins": ["".join(kalibr(T_imu_cam=np.linalg.inv(FROM_IMU)))],
    "euroc, right first": kalibr("radial-tangential", ("", ""), T_BS=np.linalg.inv(FROM_IMU))[::-1],
    "zed": [zed(HD=2, VGA=1, FHD=3)],
    "orb-slam3": [orb("PinHole", ["k1", "k2", "p1", "p2"])],
    "orb-slam3 fisheye": [orb("KannalaBrandt8", ["k1", "k2", "k3", "k4"])],
    "orb-slam3 old": [
        "Camera.fx: 250\n"
        + matrices(**{f"{s}.{n}": m for s in OLD for n, m in zip("KDRP", OLD[s], strict=True)})
    ],
}


@pytest.fixture
def load(tmp_path):
    def load(texts, unit=None, encoding="utf-8", **lengths):
        paths = [tmp_path / f"camera{i}.txt" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding, newline="\n" if encoding == "utf-8" else "\r\n")
        return load_calibration(paths, unit, **lengths)

    return load


def spot(point, matrix, distortion, fisheye):
    """A raw image of one point of light."""
    project = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    u, v = project(point.reshape(1, 1, 3), np.zeros(3), np.zeros(3), matrix, distortion)[0].ravel()
    rows, columns = np.indices(SIZE[::-1])
    return (255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 8)).astype(np.uint8)


def centre(image):
    moments = cv2.moments(image)
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_aligns_rows_and_recovers_a_point(load, name, encoding):
    calibration, fisheye = load(FORMATS[name], encoding=encoding).for_size(SIZE), "fisheye" in name
    rectifier, point = Rectifier(calibration, SIZE), np.array([0.6, -0.4, 1.5])
    left = centre(rectifier.left(spot(point, K1, D1, fisheye)))
    right = centre(rectifier.right(spot(R @ point + T.ravel(), K2, D2, fisheye)))
    assert calibration.baseline == pytest.approx(BASELINE)
    assert left[1] == pytest.approx(right[1], abs=0.05)
    depth = calibration.focal_length * calibration.baseline / (left[0] - right[0])
    found = depth * np.linalg.solve(calibration.matrix, [*left, 1])
    assert calibration.left.rectified_from_raw.T @ found == pytest.approx(point, abs=0.005)


def test_an_image_too_large_for_whole_maps_is_rectified_alike(load, monkeypatch):
    calibration, image = load(FORMATS["ros"]), spot(np.array([0.1, 0.3, 1.0]), K1, D1, False)
    whole = Rectifier(calibration, SIZE).left(image)
    monkeypatch.setattr("hw.stereo.rig._MAP_PIXELS", 320 * 70)
    assert np.allclose(Rectifier(calibration, SIZE).left(image), whole, atol=1)


CENTRED = "Camera1.fx: 250\nCamera1.fy: 250\nCamera1.cx: 160\nCamera1.cy: 120\n"


@pytest.mark.parametrize(
    "text",
    [
        KITTI,
        KITTI.replace("P0: ", "").replace("P1: ", ""),
        KITTI.replace("P0", "P2")
        .replace("P1", "P3")
        .replace(" -50 ", " -40 ")
        .replace("160 0", "160 10"),
        "calib_time: 09-Jan-2012 13:57:47\n" + KITTI.replace("P", "P_rect_0"),
        CENTRED + "Camera.type: Rectified\nStereo.b: 0.2",
        CENTRED.replace("Camera1", "Camera") + "Camera.bf: 50",
    ],
)
def test_rectified_pairs(load, text):
    calibration = load([text])
    assert (calibration.focal_length, calibration.baseline) == (250, 0.2)


def test_millimetres_must_be_stated(load):
    files = [stored(**INTRINSICS, R=R, T=1000 * T)]
    with pytest.raises(InputError, match=r"baseline of 120\.1.* --unit mm"):
        load(files)
    assert load(files, "mm").baseline == pytest.approx(BASELINE)


def test_lengths_may_count_chessboard_squares(load, warned):
    def counted(side):
        return [stored(**INTRINSICS, R=R, T=T / side, distortion_model="plumb_bob")]

    with pytest.raises(InputError, match=r"baseline of 4\.8.*chessboard squares"):
        load(counted(0.025))
    assert load(counted(0.025), square=0.025).baseline == pytest.approx(BASELINE)
    assert load(counted(0.025), baseline=0.12).baseline == 0.12
    assert warned == []
    load(counted(0.05))
    assert "2.402 m is unusually wide" in warned[0]
    for lengths in ({"square": np.nan}, {"baseline": -0.1}, {"baseline": 0.1, "unit": "m"}):
        with pytest.raises(InputError, match="--baseline"):
            load(counted(1), **lengths)


def test_four_coefficients_with_no_model_are_pointed_out(load, warned):
    load([stored(M1=K1, D1=PADDED[0], M2=K2, D2=PADDED[1], R=R, T=T)])
    load(FORMATS["opencv fisheye"])
    assert warned == []
    load(FORMATS["opencv pair"])
    assert "add `distortion_model: fisheye`" in warned[0]


def test_a_calibration_with_no_size_is_judged_by_its_principal_point(load, warned):
    Rectifier(load([KITTI]), (330, 230))
    assert warned == []
    for size in (640, 480), (240, 180):
        Rectifier(load([KITTI]), size)
        assert "it may be for about 320x240" in warned.pop()
    with pytest.raises(InputError, match="principal point lies outside"):
        Rectifier(load([KITTI]), (160, 120))


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([""], "is empty"),
        (["name: robot"], "not an OpenCV, ROS, .* or KITTI"),
        (["M1: [1, 2"], "line 1: not valid YAML"),
        (["[" * 5000], "not valid YAML"),
        (["<opencv_storage><M1>"], "not valid XML"),
        ([LAUGHS + "T: 1\nM1: [" + "*a60, " * 4 + "1]"], "'M1': is nested too deeply"),
        ([stored(**INTRINSICS)], "intrinsics only.*'R' and 'T'"),
        ([stored(R=R, T=T)], "missing key 'M1'"),
        ([stored(**INTRINSICS, R=R, T=-T)], "'T': the second camera must be to the right"),
        ([stored(**INTRINSICS, R=R, T=0 * T)], "'T': the second camera must be to the right"),
        ([stored(**INTRINSICS, R=2 * R, T=T)], "'R': is not a rotation"),
        ([stored(**INTRINSICS, R=R, T=np.nan * T)], "'T': .* is not a finite number"),
        ([ros(K1, D1, R1, P1)], "give left and right"),
        ([ros(K1, D1, R1, P1)] * 2, "baseline of 0"),
        ([ros(K1, D1, R1, P1), ros(K2, D2, R2, P2 + np.eye(3, 4) * [9, 0, 0, 0])], "disagree"),
        ([ros(K1, D1, R1, P1, "omni"), ros(K2, D2, R2, P2)], "unknown model 'omni'"),
        ([orb("Pinhol", ["k1", "k2", "p1", "p2"])], "did you mean 'pinhole'"),
        (ON_LEFT[::-1], "Were left and right swapped"),
        ([stored(**INTRINSICS | {"M1": K1.T.copy()}, R=R, T=T)], "'M1': .* transposed, as MATLAB"),
        (["MATLAB 5.0 MAT-file"], "a MATLAB file; export .* M1, D1, M2 and D2"),
        (kalibr()[:1], "is for one camera"),
        (["".join(kalibr()).replace("pinhole", "omni")], "only pinhole is read; got 'omni'"),
        ([ros(K1, np.ones(5), R1, P1, "equidistant")] * 2, "a fisheye lens has four"),
        ([KITTI[:-8]], "'P1': has 8 values; expected 12"),
        ([KITTI.replace("250", "0")], "'P0': should be"),
    ],
)
def test_bad_files_are_named_with_the_cause(load, texts, cause):
    with pytest.raises(InputError, match=rf"camera\d\.txt.*{cause}"):
        load(texts)


@pytest.mark.parametrize(
    ("names", "fx", "baseline"),
    [
        ("ugv_intrinsics.yml ugv_extrinsics.yml", 860.153, 0.301175),
        ("ps4eye_left.yaml ps4eye_right.yaml", 433.812, 0.078567),
        ("orbslam3_EuRoC.yaml", 458.654, 0.110078),
        ("orbslam3_old_EuRoC.yaml", 435.205, 0.110078),
        ("orbslam3_KITTI04-12.yaml", 707.0912, 0.53715),
        ("orbslam3_TUM-VI.yaml", 190.978, 0.101087),
        ("kitti_odometry_calib.txt", 718.856, 0.537166),
        ("../stereo/kitti06/calib.txt", 707.0912, 0.537151),
    ],
)
def test_public_files(public_data, names, fx, baseline, warned):
    paths = [public_data / "calibration" / name for name in names.split()]
    calibration = load_calibration(paths, "mm" if "ugv" in names else None)
    assert calibration.focal_length == pytest.approx(fx, abs=1e-3)
    assert calibration.baseline == pytest.approx(baseline, abs=1e-6)
    assert calibration.left.fisheye == calibration.right.fisheye == ("TUM-VI" in names)
    Rectifier(calibration, calibration.size or ((1280, 1024) if "ugv" in names else (1241, 376)))
    assert warned == []


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("ugv_*", "301.175 m"), ("thaytan_*", "intrinsics only"), ("borealhdr_*", "disagree")],
)
def test_public_files_that_are_refused(public_data, pattern, cause):
    with pytest.raises(InputError, match=cause):
        load_calibration(sorted((public_data / "calibration").glob(pattern)))
