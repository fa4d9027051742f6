"""One frame's poses in another, from the tree of transforms that ROS publishes on /tf."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from controllers.base.arrays import Floats, Ints
from controllers.base.errors import InputError
from hw.pose.formats.records import Records, is_moving

_LISTED = 20

_Link = tuple[Records, Ints]
"""The rows of some records that place one frame in its parent."""


def select_transform(tree: Records, static: Records, frames: list[str], source: str) -> Records:
    """The poses of the second of `frames` in the first, or, with none, of the one frame that moves.

    Frames that are several links apart are chained, through `static` too. The result has the times
    of the moving link with the most samples, and the other links are interpolated.
    """
    links = {
        name: (records, np.flatnonzero(records.sources == code))
        for records in (static, tree)
        for code, name in enumerate(records.source_names[:1000])
    }
    # Wheels turn in place, so a link moves only if its origin does.
    moving = [name for name, (of, rows) in links.items() if is_moving(of.poses[rows, :3])]
    listed = ", ".join(f"{tree.topic}:{name}" for name in (moving or list(links))[:_LISTED])
    if not frames:
        candidates = moving or tree.source_names
        if len(candidates) != 1:
            raise InputError(
                f"{source}: {len(moving) or 'no'} transforms move; name two frames with "
                f"--topic {tree.topic}:PARENT:CHILD, such as {listed}"
            )
        frames = candidates[0].split(":")
    if len(frames) != 2:
        raise InputError(f"{source}: name two frames, as in {listed}")
    parent, child = (frame.lstrip("/") for frame in frames)
    up, down = _links_to_root(parent, links), _links_to_root(child, links)
    while up and down and up[-1] == down[-1]:
        del up[-1], down[-1]
    tops = [
        chain[-1].split(":")[0] if chain else end for chain, end in ((up, parent), (down, child))
    ]
    if tops[0] != tops[1] or parent == child:
        raise InputError(f"{source}: no transforms join {parent!r} to {child!r}; it has {listed}")
    records, rows = links[max(down + up, key=lambda name: (name in moving, len(links[name][1])))]
    clocks = [clock._replace(stamps=clock.stamps[rows]) for clock in records.clocks]
    poses = records.poses[rows]
    if up or len(down) > 1:
        clock = 0 if np.ptp(clocks[0].stamps) else 1
        position, rotation = np.zeros((len(rows), 3)), Rotation.identity(len(rows))
        for name in up + down[::-1]:
            offset, turn = _interpolate(
                links[name], clock, clocks[clock].stamps, f"{source}:{name}"
            )
            if name in up:
                offset, turn = -turn.inv().apply(offset), turn.inv()
            position, rotation = position + rotation.apply(offset), rotation * turn
        poses = np.hstack([position, rotation.as_quat()])
    name = f"{parent}:{child}"
    sources, topic = np.zeros(len(rows), np.int64), f"{tree.topic}:{name}"
    return Records(poses, records.places[rows], clocks, sources, [name], topic=topic)


def _links_to_root(frame: str, links: dict[str, _Link]) -> list[str]:
    above = {name.partition(":")[2]: name for name in links}
    chain: list[str] = []
    while frame in above and above[frame] not in chain:
        chain.append(above[frame])
        frame = above[frame].partition(":")[0]
    return chain


def _interpolate(link: _Link, clock: int, times: Floats, source: str) -> tuple[Floats, Rotation]:
    """A link's offset and rotation at `times`. It stands still outside its own times."""
    records, rows = link
    rows = rows[abs(np.linalg.norm(records.poses[rows, 3:], axis=1) - 1) < 0.05]
    if not len(rows):
        raise InputError(f"{source}: holds no valid transform")
    stamps, firsts = np.unique(records.clocks[clock].stamps[rows], return_index=True)
    poses = records.poses[rows[firsts]]
    offsets = np.transpose([np.interp(times, stamps, axis) for axis in poses[:, :3].T])
    if len(stamps) == 1:
        return offsets, Rotation.from_quat(poses[0, 3:])
    return offsets, Slerp(stamps, Rotation.from_quat(poses[:, 3:]))(times.clip(*stamps[[0, -1]]))
