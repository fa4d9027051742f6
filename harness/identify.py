"""From a campaign's logs to a specification whose `[field]` bounds cover them."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from controllers.base.arrays import Floats
from controllers.base.config import dump_table, parse_table
from controllers.base.errors import InputError
from controllers.field_model import FieldConstants
from controllers.field_monitor import ROUNDING, FieldRun
from controllers.learning.field_fit import BoundsFit, covers, fit_bounds
from controllers.spec import FieldBounds, Spec, load_spec
from harness.arguments import path_argument
from harness.audit.field_assumptions import field_run
from harness.logfiles.folder import CampaignFolder, VariantFacts
from harness.logfiles.step_reader import EpisodeLog, scan_episodes, setup_name

MARGIN = 1.25
MIN_EPISODES, MIN_SECONDS = 4, 60.0
MAX_SAMPLES = 5_000_000
TOGETHER = "all terrains"

_KEYS = FieldConstants._fields
_EXERCISE = 5.0  # s in the kind of motion that a bound is about
_NEAREST = 1e-3  # m. On the goal itself a bearing means nothing.


@dataclass(frozen=True)
class Identified:
    """What `identify` found."""

    spec: Spec
    """The specification with the bounds of all terrains together."""
    bounds: pd.DataFrame
    """A row for each terrain and one for all: `episodes`, `seconds`, and each bound with the
    margin. A terrain with too few logs to fit alone has NaN."""
    margin: float
    unexercised: Mapping[str, str]
    """The bounds that the logs say too little about, each with the motion that would tell."""
    notes: Sequence[str]

    def text(self) -> str:
        """The table and the notes, as the command prints them."""
        cells = self.bounds.map(lambda value: "too few" if math.isnan(value) else f"{value:g}")
        return "\n".join([cells.T.to_string(), "", *self.notes])


def identify(
    folder: str | Path,
    spec: str | Path | Spec | None = None,
    out: str | Path | None = None,
    *,
    margin: float = MARGIN,
) -> Identified:
    """Fit the bounds on drift and jitter to the episodes of a campaign.

    Args:
        folder: A campaign's folder, made under any bundle. Its episodes that hold the velocity
            references are used, whatever their arm and outcome.
        spec: The specification that takes the bounds, or its path or shipped name. By default the
            campaign's own if that has a `[field]` table, and otherwise `field`.
        out: A new TOML file for the result.
        margin: The factor, from 1 to 10, on the least bounds that cover the logs.
    """
    if not (isinstance(margin, Real) and 1 <= margin <= 10):
        raise InputError(f"margin: should be a factor from 1 to 10; got {margin!r:.60}")
    folder, out = path_argument("folder", folder), out if out is None else path_argument("out", out)
    if out is not None and os.path.lexists(out):
        raise InputError(f"{out}: already exists, and a specification is never overwritten")
    record = CampaignFolder(folder)
    base, origin = _base_spec(record, spec)
    terrains, notes = _read_runs(record, base.model.sample_period)
    runs = [run for members in terrains.values() for run in members]
    if not _enough(runs):
        raise InputError(
            f"{folder}: too few logs: {len(runs)} episodes and {_seconds(runs):.0f} s hold the "
            f"velocity references, and a fit needs {MIN_EPISODES} episodes and {MIN_SECONDS:.0f} s"
            + "".join(f". {note.rstrip('.')}" for note in notes)
        )

    fitter = _Fitter(base, margin)
    rows = {name: fitter.row(members) for name, members in (terrains | {TOGETHER: runs}).items()}
    bounds = parse_table(FieldBounds, {key: rows[TOGETHER][key] for key in _KEYS}, folder, "field")
    unexercised = dict(_unexercised(runs, base))
    notes += [
        f"Each bound is {margin:g} times its part in the smallest set that covers every sample, "
        "rounded up. Fitted to the other episodes alone, such bounds cover "
        f"{fitter.covered_unseen(runs)} of the {len(runs)}.",
        *(
            f"Not exercised: {key}, which needs {_EXERCISE:g} s of {motion}. It is kept at "
            f"{getattr(bounds, key):g}, which is assumed and not measured."
            for key, motion in unexercised.items()
        ),
        *_limits_of_the_evidence(runs, base),
        f"Everything but [field] is from {origin}.",
    ]
    if raised := [key for key, value in base.field or () if getattr(bounds, key) > value]:
        notes.append(f"Larger than there, so harder to certify: {', '.join(raised)}.")
    table = pd.DataFrame.from_dict(rows, orient="index")
    found = Identified(base.model_copy(update={"field": bounds}), table, margin, unexercised, notes)
    if out is not None:
        _write(found, out)
    return found


class _Fitter:
    """Fits with one margin. The base's bounds stand in for those that are not exercised, and none
    is raised if they cover the runs with the margin, since it may be known that they certify."""

    def __init__(self, base: Spec, margin: float) -> None:
        self._base, self._margin = base, margin
        self._typical = _values(load_spec("field"))
        self._prior = _values(base) if base.field else self._typical

    def row(self, runs: Sequence[FieldRun]) -> dict[str, float]:
        row: dict[str, float] = {"episodes": len(runs), "seconds": round(_seconds(runs))}
        if not _enough(runs):
            return row
        unexercised = np.isin(_KEYS, [key for key, _ in _unexercised(runs, self._base)])
        fitted = self._margin * self._fit(runs).bounds
        rounded = _round_up(fitted)
        rounded = np.where(
            fitted <= self._prior * (1 + 1e-9), np.fmin(rounded, self._prior), rounded
        )
        values = np.where(unexercised, np.maximum(rounded, self._prior), rounded)
        return row | dict(zip(_KEYS, values.tolist(), strict=True))

    def covered_unseen(self, runs: Sequence[FieldRun]) -> int:
        """How many runs a fit to the others covers. Only one that decided the fit can fail."""
        refits = ((n, self._fit([*runs[:n], *runs[n + 1 :]])) for n in self._fit(runs).deciding)
        return len(runs) - sum(not covers(self._margin * fit.bounds, runs[n]) for n, fit in refits)

    def _fit(self, runs: Sequence[FieldRun]) -> BoundsFit:
        return fit_bounds(runs, self._typical, self._prior / self._margin)


def _base_spec(record: CampaignFolder, given: str | Path | Spec | None) -> tuple[Spec, str]:
    if isinstance(given, Spec):
        return given, "the specification given"
    if given is not None:
        named = given if isinstance(given, str) else path_argument("spec", given)
        return load_spec(named), f"the specification '{given}'"
    own = {facts.bundle.spec for facts in record.variants.values() if facts.bundle.spec.field}
    if len(own) > 1:
        raise InputError(f"{record.path}: has several field bundles; choose one with --spec")
    if own:
        return own.pop(), "the campaign's specification"
    return load_spec("field"), "the shipped specification 'field', as the campaign's has no [field]"


def _read_runs(
    record: CampaignFolder, period: float
) -> tuple[dict[str, list[FieldRun]], list[str]]:
    """The runs on each terrain, and a sentence for each kind of episode that was left out."""
    terrains: dict[str, list[FieldRun]] = defaultdict(list)
    left_out: dict[str, dict[str, None]] = defaultdict(dict)
    only_models, samples = all(facts.exact for facts in record.variants.values()), 0
    for place, log in scan_episodes(record.parts()):
        if (facts := record.variants.get(log.key.setup)) is None:
            raise InputError(f"{place.part}: holds an episode of another campaign: {log.key}")
        name, logged = setup_name(*log.key.setup), facts.bundle.spec
        if len(log) < 2:
            continue
        if not (logged.field or ("v_ref" in log and "omega_ref" in log)):
            left_out["its log has no v_ref and omega_ref"][name] = None
        elif facts.exact and not only_models:
            left_out["it only plays the bounds that it was given"][name] = None
        elif logged.model.sample_period != period:
            raise InputError(
                f"{record.path}: {name} was sampled every {logged.model.sample_period:g} s, but "
                f"'model.sample_period' is {period:g} s; give a --spec that agrees"
            )
        elif (samples := samples + len(log)) > MAX_SAMPLES:
            raise InputError(f"{record.path}: more than the limit of {MAX_SAMPLES:,} samples")
        elif run := _usable_run(log, logged):
            terrains[_terrain(facts, name)].append(run)
    return terrains, [f"Left out {', '.join(names)}: {why}." for why, names in left_out.items()]


def _usable_run(log: EpisodeLog, spec: Spec) -> FieldRun | None:
    """The run up to its first sample that has no state, or no bearing."""
    period, suffix = spec.model.sample_period, "" if spec.field else "_ref"
    run = field_run(log, period, suffix)
    usable = np.isfinite(run.states).all(axis=1) & (log["d"] > _NEAREST)
    count = int(np.append(usable, False).argmin())
    run.states, run.residuals = run.states[:count], run.residuals[:count]
    return run if count > 1 else None


def _terrain(facts: VariantFacts, setup: str) -> str:
    """The plan's label, or a simulator's one level ground, or else the plant and variant."""
    options = facts.settings.options
    plain = not (facts.physical or options.get("patches") or options.get("slope", {}).get("angle"))
    label = facts.settings.trial.terrain or (plain and options.get("terrain"))
    name = re.sub("[ _-]+", " ", label).lower() if isinstance(label, str) else setup
    return setup if name == TOGETHER else name


def _unexercised(runs: Sequence[FieldRun], spec: Spec) -> Iterator[tuple[str, str]]:
    _, _, v, omega = np.abs(np.concatenate([run.states for run in runs])).T
    top_v, top_omega = _top_rates(spec)
    slow, fast, straight, turning = top_v / 10, top_v / 3, top_omega / 20, top_omega / 5
    motions = {
        "along_rest": (v < slow, f"speeds under {slow:.2g} m/s"),
        "along_share": (v > fast, f"speeds over {fast:.2g} m/s"),
        "across_rest": ((v < slow) | (omega < straight), "standing or driving straight"),
        "across_lever": (
            (v > fast) & (omega > turning / 2),
            f"turning at over {turning / 2:.2g} rad/s and {fast:.2g} m/s",
        ),
        "across_share": (
            (v > slow / 2) & (v < fast) & (omega > turning),
            f"turning at over {turning:.2g} rad/s and {slow / 2:.2g} to {fast:.2g} m/s",
        ),
        "turn_rest": (omega < straight, f"yaw rates under {straight:.2g} rad/s"),
        "turn_share": (omega > turning, f"yaw rates over {turning:.2g} rad/s"),
    }
    for key, (samples, motion) in motions.items():
        if samples.sum() * spec.model.sample_period < _EXERCISE:
            yield key, motion


def _limits_of_the_evidence(runs: Sequence[FieldRun], spec: Spec) -> Iterator[str]:
    _, _, v, omega = np.max([np.abs(run.states).max(axis=0) for run in runs], axis=0)
    top_v, top_omega = _top_rates(spec)
    yield (
        f"The logs reach {v:.2f} m/s and {omega:.2f} rad/s, and the domain {top_v:g} and "
        f"{top_omega:g}. Nothing is known of faster motion, or of other ground."
    )
    limits = np.add((spec.model.disturbance_v, spec.model.disturbance_omega), ROUNDING)
    if strayed := sum((np.abs(run.residuals[:, 2:]) > limits).any() for run in runs):
        yield (
            f"In {strayed} episodes the references left the commands by more than "
            "'model.disturbance_v' or 'model.disturbance_omega', which are not fitted. The "
            "built-in wheel controller keeps to them only under a field bundle."
        )


def _top_rates(spec: Spec) -> tuple[float, float]:
    return max(map(abs, spec.domain.v)), max(map(abs, spec.domain.omega))


def _values(spec: Spec) -> Floats:
    return np.array([getattr(spec.field, key) for key in _KEYS])


def _seconds(runs: Sequence[FieldRun]) -> float:
    return sum((len(run.states) - 1) * run.period for run in runs)


def _enough(runs: Sequence[FieldRun]) -> bool:
    return len(runs) >= MIN_EPISODES and _seconds(runs) >= MIN_SECONDS


def _round_up(values: Floats) -> Floats:
    """To two significant digits, and to no finer than 1e-5."""
    scale = 10.0 ** np.minimum(1 - np.floor(np.log10(np.maximum(values, 1e-9))), 5)
    return np.asarray(np.ceil(values * scale) / scale)


def _write(found: Identified, out: Path) -> None:
    episodes, seconds = found.bounds.loc[TOGETHER, ["episodes", "seconds"]]
    head = (
        f"# [field] was fitted by `debtgate identify` to {episodes:.0f} episodes and "
        f"{seconds:.0f} s, with a margin of {found.margin:g}.\n"
    )
    if found.unexercised:
        head += f"# Not exercised, and so assumed: {', '.join(found.unexercised)}.\n"
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(f"{head}\n{dump_table(found.spec)}")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
