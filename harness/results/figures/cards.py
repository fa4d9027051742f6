"""A small picture of each of many episodes, for MLflow.

All episodes of a run share their axes, so they compare at a glance and the frame is drawn once.
"""

from collections.abc import Iterator
from functools import lru_cache
from io import BytesIO
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from PIL import Image

from controllers.arms import ARMS
from harness.audit.campaign import CampaignAudit, EpisodeGroup
from harness.audit.caveats import GuaranteeStatus
from harness.logfiles.step_reader import EpisodeLog
from harness.results.figures import paths, style


def draw_episode_cards(
    audit: CampaignAudit, episodes: pd.DataFrame
) -> Iterator[tuple[EpisodeLog, bytes]]:
    """Each of the `episodes` with its PNG."""

    @lru_cache(len(ARMS))
    def frame(number: int) -> _Frame:
        return _Frame(audit.groups[number])

    with style.house_style():
        for log in audit.logs(episodes):
            yield log, frame(audit.numbers[log.key.group]).draw(log)


class _Frame:
    def __init__(self, group: EpisodeGroup) -> None:
        spec, claims = group.facts.bundle.spec, group.facts.bundle.claims
        self._figure = style.new_sheet(2.9)
        self._figure.set(dpi=130, layout_engine=None)
        grid = self._figure.add_gridspec(
            2, 2, width_ratios=(1, 1.9), left=0.09, right=0.98, bottom=0.2, top=0.9
        )
        self._above = self._figure.add_subplot(grid[:, 0], xlabel="x, m", ylabel="y, m")
        self._storage = self._figure.add_subplot(grid[0, 1], ylabel="storage", xticklabels=[])
        self._commands = self._figure.add_subplot(grid[1, 1], ylabel="command", xlabel="time, s")
        paths.mark_goal(self._above, group)
        reach = -spec.domain.d_max, spec.domain.d_max
        self._above.set(xlim=reach, ylim=reach)
        span = 0, group.episodes["samples"].max() * spec.model.sample_period
        most = 1.1 * np.abs([spec.model.a_v, spec.model.a_omega]).max()
        self._storage.set(xlim=span, ylim=(0, claims.max_storage or 1))
        self._commands.set(xlim=span, ylim=(-most, most))
        inks = paths.AUTHORITIES | {"a_v, m/s²": style.INK, "a_ω, rad/s²": style.GREEN}
        handles = [style.legend_patch(ink, label) for label, ink in inks.items()]
        self._figure.legend(handles=handles, loc="upper right", ncols=len(inks))
        self._figure.text(0.01, 0.02, GuaranteeStatus.of([group]).in_full(group), color=style.RED)
        self._canvas = cast(Any, self._figure.canvas)
        self._canvas.draw()
        self._blank = self._canvas.copy_from_bbox(self._figure.bbox)

    def draw(self, log: EpisodeLog) -> bytes:
        title = f"{log.key.arm}, seed {log.key.seed}: {log['outcome'][-1]}"
        artists: list[Artist] = [
            self._figure.text(0.01, 0.94, title, size=8, parse_math=False),
            paths.plot_by_authority(self._above, log, paths.path_positions(log)),
            paths.plot_by_authority(
                self._storage, log, np.column_stack([log["t"], log["storage"]])
            ),
            *self._commands.plot(log["t"], log["a_v"], color=style.INK, lw=0.7),
            *self._commands.plot(log["t"], log["a_omega"], color=style.GREEN, lw=0.7),
        ]
        self._canvas.restore_region(self._blank)
        for artist in artists:
            self._figure.draw_artist(artist)
            artist.remove()
        image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        image = image.quantize(method=Image.Quantize.FASTOCTREE)  # Quicker to compress.
        image.save(buffer := BytesIO(), "png", compress_level=1)
        return buffer.getvalue()
