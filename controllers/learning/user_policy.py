"""A user's own policy, as the table of actions over bins that `build` certifies."""

import io
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.base.arrays import Floats, Ints
from controllers.base.config import parse_table
from controllers.base.csv_input import read_blocks
from controllers.base.errors import InputError
from controllers.base.npz import DAMAGE, Arrays, pack_arrays, read_array, unpack_arrays
from controllers.base.textfiles import MEGABYTE, read_bytes, refuse_binary
from controllers.certificate.search.partition import policy_bins
from controllers.grid import AXES, Grid, axes_of, cell_centres, describe_cell
from controllers.learning.fidelity import Fidelity, measure_fidelity
from controllers.learning.training import action_set
from controllers.spec import Spec

FORMAT_VERSION = 1
STATE_UNITS = dict(zip(AXES, ("m", "rad", "m/s", "rad/s"), strict=True))

_MOST_BINS = 4_000_000
_MOST_LISTED = 10_000  # values in an array other than the table
_FORMATS = "a policy is read from a numeric .npy or .npz file, or from CSV"


@dataclass(frozen=True)
class FrozenPolicy:
    """A policy as a table: the accelerations that it commands in each bin of the state."""

    edges: list[Floats]
    """The bin edges in d, e, v and omega. A state beyond them counts as in the outermost bin."""
    actions: Floats
    """(*bins, 2): the forward and turning accelerations, a_v [m/s²] and a_ω [rad/s²]."""
    source: str = "policy"
    fidelity: Fidelity | None = None
    """How far the table is from the callable that `freeze` made it from."""

    def save(self, path: str | Path) -> None:
        """Write a .npz file that `debtgate build --policy` takes."""
        arrays = dict(zip(AXES, self.edges, strict=True)) | {"actions": self.actions}
        Path(path).write_bytes(pack_arrays(arrays | {"format_version": np.array(FORMAT_VERSION)}))


def freeze(
    policy: Callable[[Floats], ArrayLike], spec: Spec, batched: bool = False
) -> FrozenPolicy:
    """Ask a policy at the centre of every bin, and measure the loss; see `debtgate.freeze`."""
    if not callable(policy):
        raise InputError(f"policy: should be a callable; got {policy!r:.60}")
    bins, choices, log = policy_bins(spec), action_set(spec), logging.getLogger("debtgate")

    def ask(states: Floats) -> Floats:
        flat = states.reshape(-1, 4).copy()
        answers = policy(flat) if batched else [policy(state) for state in flat]
        try:
            table = np.asarray(answers).reshape(*states.shape[:-1], -1)
        except ValueError as error:
            raise InputError(f"policy: should give one answer for each state: {error}") from None
        table = table[..., 0] if table.shape[-1] == 1 else table
        return _as_actions(table, None, choices, states.shape[:-1], "policy")

    edges, actions = axes_of(bins), ask(cell_centres(bins))
    try:
        fidelity = measure_fidelity(ask, lambda states: actions[_bins_of(edges, states)], spec)
    except Exception as error:  # A callable that knows only the centres still makes a sound table.
        log.warning("policy: cannot be compared with its table away from the centres: %r", error)
        return FrozenPolicy(edges, actions)
    log.info("%s", fidelity)
    return FrozenPolicy(edges, actions, fidelity=fidelity)


def load_policy(path: Path, spec: Spec) -> FrozenPolicy:
    """A Q-table or an action table from a .npz, .npy or CSV file, as in docs/policies.md."""
    data = read_bytes(path, 256 * MEGABYTE)
    if data.startswith(b"\x93NUMPY"):
        try:
            arrays: Arrays = {"table": read_array(io.BytesIO(data))}
        except DAMAGE as error:
            raise InputError(f"{path}: not a readable .npy file: {error}") from None
    elif data.startswith(b"PK") and b".npy" in data[:1024]:
        arrays = unpack_arrays(data, path)
    elif data.startswith(b"\x80"):
        raise InputError(f"{path}: a pickle is never loaded; save the table with numpy.save")
    else:
        refuse_binary(data, path, _FORMATS)
        del data
        return _from_sheet(path, policy_bins(spec))
    del data
    return _from_arrays(arrays, spec, path)


def adopt_policy(policy: FrozenPolicy, spec: Spec) -> tuple[Spec, Floats]:
    """A specification whose bins refine the policy's, and the policy's action in each of them.

    Coarse bins would certify little, so the specification's edges are kept where they leave no
    sliver. That does not change what the policy does.
    """
    edges = {}
    for name, own, theirs in zip(AXES, axes_of(policy_bins(spec)), policy.edges, strict=True):
        _warn_of_unreachable_bins(policy.source, name, theirs, own[0], own[-1])
        theirs = theirs[1:-1][(own[0] < theirs[1:-1]) & (theirs[1:-1] < own[-1])]
        room = np.minimum(np.diff(own)[:-1], np.diff(own)[1:]) / 3
        clear = (abs(own[1:-1, None] - theirs) > room[:, None]).all(axis=1)
        edges[name] = tuple(sorted([*theirs.tolist(), *own[1:-1][clear].tolist()]))
    document = spec.model_dump(exclude_none=True)
    spec = parse_table(Spec, document | {"policy": document["policy"] | edges}, policy.source)
    bins = policy_bins(spec)
    actions = policy.actions[_bins_of(policy.edges, cell_centres(bins))]
    (back, forward), (right, left) = spec.model.a_v, spec.model.a_omega
    inside = ((back, right) <= actions) & (actions <= (forward, left))
    if not inside.all():
        cell = tuple(np.argwhere(~inside)[0, :4])
        raise InputError(
            f"{policy.source}: the action {actions[cell].tolist()} in bin "
            f"{describe_cell(bins, cell)} is outside 'model.a_v' = {[back, forward]} or "
            f"'model.a_omega' = {[right, left]}"
        )
    if (actions == (first := actions[0, 0, 0, 0])).all():
        logging.getLogger("debtgate").warning(
            "%s: every bin gets the action %s; check that the table is trained, and that its edges "
            "are in metres, radians and seconds",
            *(policy.source, first.tolist()),
        )
    return spec, np.ascontiguousarray(actions)


def _warn_of_unreachable_bins(
    source: str, name: str, edges: Floats, low: float, high: float
) -> None:
    """Edges in another unit or range show as bins that no state falls in, or as a bare part."""
    inner, slack = edges[1:-1], 1e-6 * (high - low)
    lost = int(np.count_nonzero((inner <= low + slack) | (inner >= high - slack)))
    covered = min(edges[-1], high) - max(edges[0], low)
    if lost:
        fault = f"{lost} of the {len(edges) - 1} bins of '{name}' cannot be reached"
    elif inner.size and covered < 0.51 * (high - low):
        fault = f"the outermost bins of '{name}' must stand in for half of its range or more"
    else:
        return
    extent = "−π to π" if name == "e" else f"{low:g} to {high:g}"
    logging.getLogger("debtgate").warning(
        "%s: %s: its edges run from %g to %g, but %s runs from %s %s; check their unit and range",
        *(source, fault, edges[0], edges[-1], name, extent, STATE_UNITS[name]),
    )


def _from_arrays(arrays: Arrays, spec: Spec, path: Path) -> FrozenPolicy:
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path}: '{name}' should hold numbers; got {array.dtype}")
        if name in (*AXES, "action_set", "format_version") and array.size > _MOST_LISTED:
            raise InputError(f"{path}: '{name}' has {array.size:,} values, which is too many")
    if np.any(arrays.get("format_version", FORMAT_VERSION) != FORMAT_VERSION):
        raise InputError(f"{path}: 'format_version' is not {FORMAT_VERSION}")
    tables = arrays.keys() - {*AXES, "action_set", "format_version"}
    if len(tables) != 1:
        raise InputError(f"{path}: expected one table, 'q' or 'actions'; got {sorted(tables)}")
    edges = axes_of(policy_bins(spec))
    for axis, name in enumerate(AXES):
        edges[axis] = given = np.asarray(arrays.get(name, edges[axis]), np.float64)
        if given.ndim != 1 or len(given) < 2 or not (np.diff(given) > 0).all():
            raise InputError(f"{path}: '{name}' should be at least two increasing bin edges")
    choices = np.asarray(arrays.get("action_set", action_set(spec)), np.float64)
    if choices.shape[1:] != (2,):
        raise InputError(f"{path}: 'action_set' should have shape (n, 2); got {choices.shape}")
    name, shape = tables.pop(), tuple(len(axis) - 1 for axis in edges)
    if (bins := math.prod(shape)) > _MOST_BINS:
        raise InputError(f"{path}: its {bins:,} bins are past the limit of {_MOST_BINS:,}")
    return FrozenPolicy(edges, _as_actions(arrays[name], name, choices, shape, path), str(path))


def _as_actions(
    table: NDArray[Any], name: str | None, choices: Floats, shape: tuple[int, ...], source: object
) -> Floats:
    """Pairs (a_v, a_ω) from pairs, from indices into `choices`, or from a value for each choice."""
    if table.dtype.kind not in "fiu" or np.isnan(table.max(initial=0)):
        raise InputError(f"{source}: the table should hold numbers, and no NaN")
    if table.shape == (*shape, 2) and name != "q":
        # Networks answer in float32, where 0.3 is 0.30000001192.
        return np.asarray(table, np.float64).round(6)
    if table.shape == (*shape, len(choices)):
        return np.array([choices[values.argmax(axis=-1)] for values in table])
    if table.shape != shape:
        raise InputError(
            f"{source}: the table has shape {table.shape}; expected {(*shape, len(choices))} for "
            f"Q-values, {(*shape, 2)} for actions or {shape} for action numbers"
        )
    if not (valid := np.isin(table, np.arange(len(choices)))).all():
        raise InputError(
            f"{source}: action numbers run from 0 to {len(choices) - 1}; got {table[~valid][0]}"
        )
    return np.asarray(choices[table.astype(np.int64)])


def _from_sheet(path: Path, bins: Grid) -> FrozenPolicy:
    """A row for every bin: any state in it, and the action there."""
    actions, first_lines = np.full((*bins.shape, 2), np.nan), np.zeros(bins.shape, np.int64)
    for block in read_blocks(path, STATE_UNITS | {"a_v": "m/s2", "a_omega": "rad/s2"}):
        cells, given = _bins_of(axes_of(bins), block.numbers[:, :4]), block.numbers[:, 4:]
        new = np.flatnonzero(first_lines[cells] == 0)[::-1]  # The last assignment stands.
        fresh = tuple(axis[new] for axis in cells)
        actions[fresh], first_lines[fresh] = given[new], np.array(block.lines)[new]
        if (clash := np.flatnonzero((actions[cells] != given).any(axis=1))).size:
            raise InputError(
                f"{path}: lines {first_lines[cells][clash[0]]} and {block.lines[clash[0]]} give "
                "one bin different actions"
            )
    if (empty := np.argwhere(np.isnan(actions[..., 0]))).size:
        raise InputError(f"{path}: no row gives an action for bin {describe_cell(bins, empty[0])}")
    return FrozenPolicy(axes_of(bins), actions, str(path))


def _bins_of(edges: list[Floats], states: ArrayLike) -> tuple[Ints, ...]:
    columns = np.moveaxis(np.asarray(states), -1, 0)
    pairs = zip(edges, columns, strict=True)
    return tuple(np.searchsorted(axis[1:-1], column, side="right") for axis, column in pairs)
