"""Changed specifications, and bundles that are changed and then hashed and bound again."""

import io
import json

import numpy as np

from controllers.base.config import dump_table, parse_table
from controllers.base.npz import unpack_arrays
from controllers.bundle import Bundle, binding_hash
from controllers.spec import Spec


def changed(spec, **tables):
    document = spec.model_dump(exclude_none=True)
    return parse_table(
        Spec, document | {name: document.get(name, {}) | keys for name, keys in tables.items()}, "s"
    )


def small(spec):
    """The reference robot within 1.6 m of the goal, which takes seconds to certify."""
    bins = {
        "d": (0.35, 0.7, 0.9, 1.2, 1.45),
        "e": (-3, -2.2, -1.4, -0.8, 0, 0.8, 1.4, 2.2, 3),
        "v": (-0.1, 0.075, 0.3),
        "omega": (-0.4, -0.25, 0, 0.25, 0.4),
    }
    return changed(
        spec,
        domain={"d_max": 1.6, "v": (-0.2, 0.4)},
        policy=bins,
        training={"episodes": 30_000},
        storage={"rollouts": 1500, "iterations": 80},
        certificate={"max_pieces": 1},
    )


def pack(arrays):
    """Uncompressed, which is far quicker."""
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def forge(bundle, *, edits=(), spec=None, claims=None, rebind=True):
    """`edits` are (part, array, index, value)."""
    files = dict(bundle.files)
    for part, name, index, value in edits:
        arrays = dict(unpack_arrays(files[part], part))
        arrays[name] = np.array(arrays[name])
        arrays[name][index] = value
        files[part] = pack(arrays)
    files["spec.toml"] = dump_table(changed(bundle.spec, **(spec or {}))).encode()
    if claims:
        files["claims.json"] = json.dumps(dict(bundle.claims) | claims).encode()
    for part in ("recovery.npz", "learned.npz") if rebind else ():
        files[part] = pack(dict(unpack_arrays(files[part], part)) | {"binds": binding_hash(files)})
    return Bundle.from_files(Bundle(files).files)
