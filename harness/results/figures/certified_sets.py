"""A picture of a bundle's certified sets, in two-dimensional slices of the state space."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap

from controllers.base.errors import InputError
from controllers.bundle import Bundle
from controllers.grid import AXES, axes_of, grid_points
from controllers.query import query
from harness.results.figures import style

_LABELS = {"d": "$d$ [m]", "e": "$e$ [rad]", "v": "$v$ [m/s]", "omega": r"$\omega$ [rad/s]"}
_KINDS = {
    "not certified": "#e4e4e4",
    "policy only": style.PINK,
    "handoff-safe": style.ORANGE,
    "+ policy": style.SKY,
    "+ policy, re-entry proven": style.BLUE,
    "goal": style.GREEN,
}


def draw_sets(bundle: Bundle, out: Path) -> None:
    """Write six slices. Every patch is a recovery cell, coloured by what `query` says of it."""
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{out}: should end in .png, .svg or .pdf")
    domain, goal = bundle.spec.domain, bundle.spec.goal
    near, middle = round(2 * goal.d, 2), round(domain.d_max / 2, 2)
    fixed = (
        {"v": 0.0, "omega": 0.0},
        {"v": round(0.8 * domain.v[1], 2), "omega": 0.0},
        {"v": 0.0, "omega": round(0.8 * domain.omega[1], 2)},
        {"e": 0.0, "omega": 0.0},
        {"d": near, "v": 0.0},
        {"d": middle, "v": 0.0},
    )
    edges = dict(zip(AXES, axes_of(bundle.tables.cells), strict=True))
    with style.house_style():
        figure = style.new_sheet(4.4)
        for axes, at in zip(figure.subplots(2, 3).flat, fixed, strict=True):
            x, y = (name for name in AXES if name not in at)
            middles = {name: (edges[name][:-1] + edges[name][1:]) / 2 for name in (x, y)}
            states = grid_points([middles.get(name, np.array([at.get(name)])) for name in AXES])
            says = query(bundle, states.reshape(-1, 4))
            safe, learned = says["handoff_safe"], says["candidate"]
            kind = 2 * safe + learned + (safe & learned & ~np.isnan(says["reentry_samples"]))
            kind = np.where(says["goal"], 5, kind).reshape(len(middles[x]), -1)
            colours = ListedColormap(list(_KINDS.values()))
            axes.pcolormesh(edges[x], edges[y], kind.T, cmap=colours, vmin=-0.5, vmax=5.5)
            title = ", ".join(f"{_LABELS[name].split()[0]} = {at[name]:g}" for name in at)
            axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y], title=title)
        style.add_legend(
            figure, [style.legend_patch(colour, label) for label, colour in _KINDS.items()]
        )
        out.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(out)
