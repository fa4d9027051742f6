"""Poses from a topic of a ROS 1 or ROS 2 bag, read with `rosbags`."""

import errno
import logging
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow

from controllers.base.errors import InputError
from hw.pose.formats.bag_files import ZSTD_MAGIC, readable_copy, storage_files
from hw.pose.formats.records import MOST_POSES, Clock, Records
from hw.pose.formats.transforms import select_transform

if TYPE_CHECKING:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys.store import Typestore

    _Readers = dict[Path, rosbag1.Reader | rosbag2.Reader]

_TF = "tf2_msgs/msg/TFMessage"
_TF_TYPES = _TF, "tf/msg/tfMessage"
_POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)
_LISTED = 20


def read_bag(bag: Path, choice: str | None) -> Records:
    """The poses of one topic, with its header stamps and its times of receipt as clocks.

    `choice` is `TOPIC` or `TOPIC:PARENT:CHILD`. It may be None if the bag leaves no doubt.
    """
    with ExitStack() as stack:
        readers = _open_readers(bag, stack)
        counts: Counter[tuple[str, str]] = Counter()
        for reader in readers.values():
            for connection in reader.connections:
                counts[connection.topic, connection.msgtype] += connection.msgcount
        wanted, *frames = (choice or "").split(":")
        topic, kind = _choose_topic(bag, +counts, wanted)
        records = _read_topic(bag, readers, topic)
        if not len(records.poses):
            raise InputError(f"{bag}: the bag is damaged: no pose on {topic} can be read")
        if (read := records.places[-1]) < counts[topic, kind] and kind not in _TF_TYPES:
            logging.getLogger("debtgate").warning(
                "%s: is damaged: only %d of its %d messages on %s can be read",
                *(bag, read, counts[topic, kind], topic),
            )
        if kind in _TF_TYPES:
            static = _read_topic(bag, readers, f"{topic}_static")
            return select_transform(records, static, frames, f"{bag}: {topic}")
        return records


def _open_readers(bag: Path, stack: ExitStack) -> "_Readers":
    """A reader for each file. The types are our own, so it is no matter if a bag defines none."""
    readers: _Readers = {}
    for path in storage_files(bag):
        with _naming_damage(path):
            copy = readable_copy(path, Path(stack.enter_context(TemporaryDirectory())))
            if copy is None:
                continue
            try:
                from rosbags import rosbag1, rosbag2
            except ImportError:
                raise InputError(
                    f"{bag}: is a ROS bag, and reading one needs the extra `ros2`: "
                    "pip install 'debtgate[ros2]'"
                ) from None
            readers[path] = rosbag1.Reader(copy) if copy.suffix == ".bag" else rosbag2.Reader(copy)
            readers[path].open()
            stack.callback(readers[path].close)
    return readers


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    """Damage surfaces from the decoders as almost any exception, so all are taken for it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        if "Profile is not ros2" in str(error):
            raise InputError(
                f"{path}: is MCAP, but not a ROS 2 bag; give the original bag"
            ) from None
        name, cause = path.name.lower(), str(error).rstrip(".")[:150] or type(error).__name__
        remedy = "rosbag reindex" if ".bag" in name else "mcap recover"
        remedy = "sqlite3 FILE .recover" if ".db3" in name else remedy
        raise InputError(
            f"{path}: the bag is damaged or unfinished ({cause}); try `{remedy}` on a copy"
        ) from None


def _choose_topic(bag: Path, counts: Counter[tuple[str, str]], wanted: str) -> tuple[str, str]:
    """The named topic; or the one stream of poses; or, if there is none, the one tree."""
    usable = [(topic, kind) for topic, kind in sorted(counts) if kind in _POSE_TYPES + _TF_TYPES]
    listed = ", ".join(
        f"{topic} ({kind.rpartition('/')[2]}, {counts[topic, kind]})"
        for topic, kind in (usable or sorted(counts))[:_LISTED]
    )
    if not usable:
        ros1 = all(".bag" in path.name for path in ([bag] if bag.is_file() else bag.iterdir()))
        raise InputError(
            f"{bag}: is a ROS {1 if ros1 else 2} bag that holds no poses: "
            + (f"its topics are {listed}" if counts else "it has no messages")
        )
    if wanted:
        if not (named := [key for key in usable if key[0].strip("/") == wanted.strip("/")]):
            raise InputError(f"{bag}: has no poses on {wanted!r}; those with poses are {listed}")
        return named[0]
    usable = [key for key in usable if not key[0].endswith("tf_static")] or usable
    streams = [key for key in usable if counts[key] > 1] or usable  # One pose is a goal or a start.
    streams = [key for key in streams if key[1] in _POSE_TYPES] or streams
    if len(streams) > 1:
        raise InputError(f"{bag}: several topics hold poses; choose one with --topic: {listed}")
    return streams[0]


def _read_topic(bag: Path, readers: "_Readers", topic: str) -> Records:
    poses, stamps, receipts = array("d"), array("d"), array("d")
    places, sources, names = array("q"), array("q"), dict[str, int]()
    for place, (receipt, message) in enumerate(_messages(readers, topic), 1):
        for item in getattr(message, "transforms", [message]):
            if hasattr(item, "transform"):
                p, q = item.transform.translation, item.transform.rotation
            else:
                pose = getattr(item.pose, "pose", item.pose)
                p, q = pose.position, pose.orientation
            frames = item.header.frame_id, getattr(item, "child_frame_id", "")
            name = ":".join(frame.lstrip("/") for frame in frames).rstrip(":")
            poses.extend((p.x, p.y, p.z, q.x, q.y, q.z, q.w))
            stamps.append(item.header.stamp.sec + item.header.stamp.nanosec / 1e9)
            receipts.append(receipt / 1e9)
            places.append(place)
            sources.append(names.setdefault(name, len(names)))
        if len(places) > MOST_POSES:
            raise InputError(f"{bag}: {topic} holds more than the limit of {MOST_POSES:,} poses")
    clocks = [
        Clock("the messages' headers", np.frombuffer(stamps), 1.0),
        Clock("the times of receipt", np.frombuffer(receipts), 1.0),
    ]
    return Records(
        np.frombuffer(poses).reshape(-1, 7),
        np.frombuffer(places, np.int64),
        clocks,
        np.frombuffer(sources, np.int64),
        list(names),
        topic=topic,
    )


def _messages(readers: "_Readers", topic: str) -> Iterator[tuple[int, Any]]:
    """Each message of a topic, with its time of receipt [ns]."""
    from rosbags import rosbag1

    for path, reader in readers.items():
        ros1, kinds = isinstance(reader, rosbag1.Reader), _POSE_TYPES + _TF_TYPES
        connections = [c for c in reader.connections if c.topic == topic and c.msgtype in kinds]
        decode = _types(ros1).deserialize_ros1 if ros1 else _types(ros1).deserialize_cdr
        with _naming_damage(path):
            for connection, receipt, data in reader.messages(connections) if connections else ():
                if not ros1 and data[:4] == ZSTD_MAGIC:
                    data = pyarrow.input_stream(pyarrow.py_buffer(data), compression="zstd").read()
                kind = _TF if connection.msgtype in _TF_TYPES else connection.msgtype
                yield receipt, decode(data, kind)


@cache
def _types(ros1: bool) -> "Typestore":
    """The pose messages are the same in every distribution of ROS 1, and in every one of ROS 2."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if _TF not in store.fielddefs:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF))
    return store
