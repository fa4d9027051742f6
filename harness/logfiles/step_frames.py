"""The step log as a DataFrame, for users' own analysis."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from controllers.base.errors import InputError, suggest_choice
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.parquet_parts import read_part, read_schema


def read_steps(
    folder: str | Path, columns: list[str] | None = None, **keys: str | int
) -> pd.DataFrame:
    """Read a campaign's step log: a row for each sample, in SI units.

    Args:
        folder: The campaign's folder.
        columns: The columns to read; by default all. One that only later parts have is null in
            the earlier ones.
        **keys: Keep only the rows with these values, as in `arm="gated", seed=3`.
    """
    record = CampaignFolder(folder)
    if not (parts := record.parts()):
        return pd.DataFrame(columns=columns)
    filters = [(name, "==", value) for name, value in keys.items()] or None
    try:
        schema = pa.unify_schemas(list(map(read_schema, parts)), promote_options="permissive")
        columns = [columns] if isinstance(columns, str) else columns
        for name in {*(columns or ()), *keys} - {*schema.names}:
            known = suggest_choice(str(name), schema.names)
            raise InputError(f"{record.path}: the log has no column {name!r}; {known}")
        table = pq.read_table(
            parts, columns=columns, schema=schema, filters=filters, page_checksum_verification=True
        )
    except InputError:
        raise
    except (pa.ArrowException, OSError, TypeError, ValueError) as error:
        for part in parts:
            read_part(part)  # Names the part, if one is damaged.
        raise InputError(f"{record.path}: {str(error).partition(chr(10))[0][:200]}") from None
    return table.to_pandas()
