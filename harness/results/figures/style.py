"""What all figures share: the size and type of a two-column paper, and colour-blind-safe inks."""

import logging
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import cycle
from typing import Any

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from controllers.arms import ARMS
from harness.audit.campaign import EpisodeGroup
from harness.audit.caveats import caveat_sentences
from harness.audit.switching import true_intervals
from harness.logfiles.step_reader import EpisodeLog
from harness.results.formats import one_line
from harness.results.page import Picture

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, GREY, SHADE, INK = "#cc79a7", "#56b4e9", "#777777", "#e4e4e4", "#222222"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
MARKERS = "os^DvP"

_WIDTH, _LINE = 7.16, 0.14  # inches
_SETTINGS = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.edgecolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.4,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    **{
        f"{axis}tick.major.{key}": value
        for axis in "xy"
        for key, value in (("width", 0.6), ("size", 2.5))
    },
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in our style whatever the user's matplotlibrc says."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It narrates every PDF.
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def arm_colour(name: str) -> str:
    """An ink for what the arm's rule lacks. An arm with the rule of an earlier one gets a spare."""
    inks: dict[str, str] = {}
    spares = cycle((GREEN, SKY, INK))
    for arm in ARMS.values():
        features = {GREY: arm.monitors, ORANGE: arm.learns, PINK: arm.reenters, RED: arm.repays}
        ink = next((ink for ink, present in features.items() if not present), BLUE)
        inks[arm.name] = next(spares) if ink in inks.values() else ink
    return inks[name]


def new_sheet(height: float) -> Figure:
    figure = Figure((_WIDTH, height), dpi=200, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal_text(text: str, width: int = 36, lines: int = 1) -> str:
    """Users' text, cut to fit, with no dollar sign left to start mathematics."""
    text, room = one_line(text), width * lines
    if len(text) > room:  # Sweep points differ at the end of their names.
        text = f"{text[: room // 2]}…{text[len(text) - room // 2 + 1 :]}"
    return textwrap.fill(text, width).replace("$", r"\$")


def short_name(group: EpisodeGroup, width: int, lines: int = 1) -> str:
    """A plant and variant for a narrow panel. Each swept key keeps only its last word."""
    name = group.setup_name
    for key in group.facts.sweep:
        name = name.replace(f"{key}=", f"{key.rpartition('.')[2]}=")
    return literal_text(name, width, lines)


def legend_patch(colour: str, label: str) -> Patch:
    return Patch(color=colour, label=label)


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """A legend above the panels, in as few rows as fit the sheet."""
    for rows in range(1, len(handles) + 1):
        columns = -(-len(handles) // rows)
        legend = figure.legend(handles=handles, loc="outside upper center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            figure.set_figheight(figure.get_figheight() + _LINE * (rows - 1))
            return
        legend.remove()


def shade_recovery(axes: Axes, log: EpisodeLog, along: str = "t") -> Artist:
    starts, stops = (log[along][rows] for rows in true_intervals(log["authority"] == "recovery"))
    spans = list(zip(starts, stops - starts, strict=True))
    return axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=SHADE, zorder=0
    )


def _names(groups: Sequence[EpisodeGroup]) -> str:
    return "; ".join(dict.fromkeys(group.setup_name for group in groups))


def render_figure(
    figure: Figure, name: str, caption: str, groups: Sequence[EpisodeGroup], subject: str = ""
) -> Picture:
    """Render the figure. Its subject and any caveat go inside it, to travel with the file.

    The subject defaults to the plant. A figure of several plants names them itself.
    """
    if not subject and len({group.setup for group in groups}) == 1:
        subject = f"Plant: {groups[0].setup_name}"
    about, warned = [f"{subject}."] if subject else [], caveat_sentences(groups)
    footer = "\n".join(literal_text(line, 145, 2) for line in (*about, *warned))
    figure.set_figheight(figure.get_figheight() + _LINE * footer.count("\n"))
    figure.supxlabel(footer, x=0.005, ha="left", size=6.5, color=RED if warned else GREY)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # Or each format would lay it out again.
    options: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}}
    files = {}
    for suffix, metadata in options.items():
        figure.savefig(buffer := BytesIO(), format=suffix, metadata=metadata)
        files[suffix] = buffer.getvalue()
    return Picture(name, " ".join([*about, caption, *warned]), files, subject or _names(groups))
