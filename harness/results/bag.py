"""One logged episode as a ROS 2 bag in an MCAP file. docs/ros2.md lists its topics."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import numpy as np

from controllers.base.errors import InputError
from harness.arguments import path_argument
from harness.audit.campaign import audit_alone
from harness.audit.caveats import GuaranteeStatus
from harness.logfiles.choice import choose_episode
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_reader import EpisodeLog
from harness.results.new_file import drafting

_MAP, _BODY, _TRUE_BODY = "map", "base_link", "true_base_link"
_SCALARS = {"f": "Float64", "i": "Int64", "b": "Bool"}
_BAG_VERSION: Final = 8  # of rosbag2's metadata, the oldest that rosbags writes
_UNKNOWN_COVARIANCE = np.zeros(36)


def export_bag(
    folder: str | Path,
    out: str | Path,
    *,
    plant: str | None = None,
    variant: str | None = None,
    arm: str | None = None,
    seed: int | None = None,
    attempt: int | None = None,
) -> str:
    """Write an episode to a new .mcap file, and return its name. This needs the extra `ros2`.

    Args:
        folder: A campaign's folder.
        out: The file to write.
        plant, variant, arm, seed, attempt: Of the episodes that match, the first is written,
            preferring `bullet` and then `gated`.
    """
    try:
        from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("writing a bag needs an extra: pip install '.[ros2]'") from None

    with drafting(path_argument("out", out), "bag", [".mcap"]) as draft:
        record = CampaignFolder(folder)
        _, log = choose_episode(record, plant, variant, arm, seed, attempt)
        # A bag is passed on without the tables, so it says what they would of this episode alone.
        group = audit_alone(log, record.variants[log.key.setup])
        about = str(log.key), log.last("outcome"), GuaranteeStatus.of([group]).in_full(group)
        store, channels = get_typestore(Stores.ROS2_JAZZY), {}
        bag = Writer(draft.with_suffix(""), version=_BAG_VERSION, storage_plugin=StoragePlugin.MCAP)
        bag.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        bag.set_custom_data("debtgate_format", "1")
        with bag:
            for topic, time, message in _Messages(log, store.types).all(about):
                kind = message.__msgtype__
                if topic not in channels:
                    channels[topic] = bag.add_connection(topic, kind, typestore=store)
                bag.write(channels[topic], time, store.serialize_cdr(message, kind))
        (bag.path / draft.name).replace(draft)
    return str(log.key)


class _Messages:
    """An episode's messages, all of standard types. `types` maps ROS names to classes."""

    def __init__(self, log: EpisodeLog, types: dict[str, Any]) -> None:
        self._log, self._types = log, types
        # A field trial begins at its time of day, so that it lines up with the robot's own bags.
        # The node's clock spaces its samples, since it counts those that were missed.
        clock = log["node_time"] if "node_time" in log else log["t"]
        elapsed = np.where(np.isfinite(clock), clock - clock[0], log["t"])
        began = np.nan_to_num(log["wall_time"][0]) if "wall_time" in log else 0.0
        self._times = [round(began * 1e9) + round(seconds * 1e9) for seconds in elapsed]

    def all(self, about: tuple[str, ...]) -> Iterator[tuple[str, int, Any]]:
        """Each message after its topic and its time [ns], in order of time."""
        log, start = self._log, self._times[0]
        topics = {
            name: "/debtgate/" + re.sub(r"^(?=\d)", "_", re.sub(r"[\W_]+", "_", name, flags=re.A))
            for name in log.columns
            if name not in EpisodeKey._fields
        }
        summary = self._new("std_msgs/String", "; ".join(filter(None, about)))
        yield "/episode", start, summary
        origin = self._new("geometry_msgs/Point", 0.0, 0.0, 0.0)
        yield "/goal", start, self._new("geometry_msgs/PointStamped", self._header(0), origin)
        poses = ((k, self._pose(k)) for k in range(len(log)))
        path = [self._new("geometry_msgs/PoseStamped", self._header(k), p) for k, p in poses if p]
        yield "/path", start, self._new("nav_msgs/Path", self._header(0), path)
        for k, time in enumerate(self._times):
            for topic, message in self._motion(k):
                yield topic, time, message
            for name, topic in topics.items():
                value = log[name][k : k + 1].tolist()[0]
                if value != "" and not (isinstance(value, float) and math.isnan(value)):
                    kind = _SCALARS.get(log[name].dtype.kind, "String")
                    yield topic, time, self._new(f"std_msgs/{kind}", value)

    def _motion(self, k: int) -> Iterator[tuple[str, Any]]:
        log, new, header = self._log, self._new, self._header(k)
        if pose := self._pose(k):
            twist = new("geometry_msgs/Twist", *self._planar(log["v"][k], log["omega"][k]))
            pose_with = new("geometry_msgs/PoseWithCovariance", pose, _UNKNOWN_COVARIANCE)
            twist_with = new("geometry_msgs/TwistWithCovariance", twist, _UNKNOWN_COVARIANCE)
            yield "/odom", new("nav_msgs/Odometry", header, _BODY, pose_with, twist_with)
        transforms = [
            new("geometry_msgs/TransformStamped", header, frame, self._transform(placed))
            for frame, placed in ((_BODY, pose), (_TRUE_BODY, self._pose(k, "true_")))
            if placed
        ]
        if transforms:
            yield "/tf", new("tf2_msgs/TFMessage", transforms)
        if math.isfinite(log["a_v"][k]):
            accel = new("geometry_msgs/Accel", *self._planar(log["a_v"][k], log["a_omega"][k]))
            yield "/command", new("geometry_msgs/AccelStamped", self._header(k, _BODY), accel)

    def _pose(self, k: int, prefix: str = "") -> Any:
        """None if the log has no such pose on this row."""
        names = (prefix + name for name in ("x", "y", "theta"))
        x, y, theta = (self._log[name][k] if name in self._log else math.nan for name in names)
        if not math.isfinite(x + y + theta):
            return None
        half = theta / 2
        turn = self._new("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(half), math.cos(half))
        return self._new("geometry_msgs/Pose", self._new("geometry_msgs/Point", x, y, 0.0), turn)

    def _transform(self, pose: Any) -> Any:
        shift = self._new("geometry_msgs/Vector3", pose.position.x, pose.position.y, 0.0)
        return self._new("geometry_msgs/Transform", shift, pose.orientation)

    def _planar(self, forward: float, turning: float) -> tuple[Any, Any]:
        vector = "geometry_msgs/Vector3"
        return self._new(vector, forward, 0.0, 0.0), self._new(vector, 0.0, 0.0, turning)

    def _header(self, k: int, frame: str = _MAP) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(self._times[k], 10**9))
        return self._new("std_msgs/Header", stamp, frame)

    def _new(self, kind: str, *fields: object) -> Any:
        return self._types[kind.replace("/", "/msg/")](*fields)
