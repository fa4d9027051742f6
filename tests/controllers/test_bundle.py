import io
import json

import numpy as np
import pytest

from controllers.base.errors import InputError
from controllers.base.npz import pack_arrays, unpack_arrays
from controllers.bundle import INDEX, PARTS, Bundle, load_bundle


@pytest.fixture
def folder(bundle, tmp_path):
    bundle.save(tmp_path / "copy")
    return tmp_path / "copy"


def test_a_saved_bundle_opens_equal_and_is_never_overwritten(bundle, folder):
    assert load_bundle(folder).files == bundle.files
    with pytest.raises(InputError, match="never overwritten"):
        bundle.save(folder)


@pytest.mark.parametrize("part", PARTS)
def test_a_changed_or_missing_part_is_refused_by_name(cli, folder, part):
    (folder / part).write_bytes((folder / part).read_bytes() + b"\n")
    done = cli("check", folder)
    assert (done.status, f"{part}: does not match its hash" in done.err) == (2, True)
    (folder / part).unlink()
    assert f"{part}: cannot be read" in cli("check", folder).err


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "should hold a JSON object"),
        (json.dumps({"format_version": 2}), "this release reads version 1"),
        (json.dumps({"format_version": 1}), "should be a table of hashes"),
    ],
)
def test_a_bad_index_is_refused(folder, index, message):
    (folder / INDEX).write_text(index)
    with pytest.raises(InputError, match=message):
        load_bundle(folder)


def test_arrays_of_the_wrong_kind_never_reach_compiled_code(bundle):
    pickled = io.BytesIO()
    np.savez(pickled, values=np.array([{}], object))
    for data, message in (
        (pickled.getvalue(), "a pickle is never loaded"),
        (pack_arrays({"values": bundle.tables.storage.values[1:]}), "should be float64 of shape"),
        (pack_arrays({}), "'values' is missing"),
        (bundle.files["storage.npz"][:999], "not a readable .npz file"),
    ):
        with pytest.raises(InputError, match=message):
            _ = Bundle(bundle.files | {"storage.npz": data}).tables


def test_equal_arrays_pack_to_equal_bytes_that_numpy_opens(bundle):
    data = bundle.files["learned.npz"]
    assert pack_arrays(unpack_arrays(data, "part")) == pack_arrays(dict(np.load(io.BytesIO(data))))
    assert np.array_equal(np.load(io.BytesIO(data))["member"], bundle.tables.learned)
