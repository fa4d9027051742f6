"""Choosing one logged episode, as the commands that show one do."""

import pandas as pd

from controllers.arms import ARMS
from controllers.base.errors import InputError, suggest_choice
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.parquet_parts import read_part
from harness.logfiles.step_reader import EpisodeLocation, EpisodeLog, scan_episodes

_USUAL_PLANT = "bullet"  # The commands' documented default: it has a terrain to show.


def choose_episode(
    folder: CampaignFolder,
    plant: str | None = None,
    variant: str | None = None,
    arm: str | None = None,
    seed: int | None = None,
    attempt: int | None = None,
) -> tuple[EpisodeLocation, EpisodeLog]:
    """The first episode with these keys, in any letter case.

    Where that leaves a choice, it is on the usual plant, and under an arm with a debt gate.
    """
    keys = list(EpisodeKey._fields)
    tables = [
        read_part(part, keys).to_pandas().drop_duplicates().assign(part=part)
        for part in folder.parts()
    ]
    if not any(map(len, tables)):
        raise InputError(f"{folder.path}: has no finished episode")
    episodes = pd.concat(tables)
    for key, value in zip(keys, (plant, variant, arm, seed, attempt), strict=True):
        if value is not None:
            matching = episodes[episodes[key].astype(str).str.lower() == str(value).lower()]
            if matching.empty:
                known = suggest_choice(str(value), map(str, episodes[key].unique()[:20]))
                raise InputError(f"{folder.path}: no such episode with {key} {value!r}; {known}")
            episodes = matching
    usual = {"plant": [_USUAL_PLANT], "arm": [each.name for each in ARMS.values() if each.repays]}
    for key, values in usual.items():
        if (preferred := episodes[key].isin(values)).any():
            episodes = episodes[preferred]
    first = episodes.iloc[0]
    wanted = EpisodeKey(*first[keys])
    return next((place, log) for place, log in scan_episodes([first["part"]]) if log.key == wanted)
