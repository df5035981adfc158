"""Low events, and the warnings that catch or miss them. Everything here counts in slots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucast.base.arrays import Array
from glucast.base.units import LOW_MG_DL, SLOT_MIN, SLOTS_PER_DAY
from glucast.data.signals.timeline import Part, Timeline

LOOK_AHEAD_SLOTS = 45 // SLOT_MIN
LEAST_LEAD_SLOTS = 10 // SLOT_MIN
QUIET_SLOTS = 30 // SLOT_MIN
# A run of readings counts once its first and last are this far apart: three slots in a row, or
# two readings of a 15-minute sensor.
RUN_SLOTS = 2
SLOWEST_SENSOR_SLOTS = 15 // SLOT_MIN
NEARBY_GAPS = 5  # on each side, so that a few missed readings do not look like a slower sensor


def days_of_wear(slots: Array) -> float:
    """Return the days of sensor wear that the readings at `slots`, in rising order, stand for.

    A day is 288 readings of a 5-minute sensor or 96 of a 15-minute one. Gaps are not wear.
    """
    if len(slots) < 2:
        return len(slots) / SLOTS_PER_DAY
    intervals = _sensor_intervals(np.diff(slots)).clip(max=SLOWEST_SENSOR_SLOTS)
    return float(intervals[0] + intervals.sum()) / SLOTS_PER_DAY


def _sensor_intervals(gaps: Array) -> Array:
    """Return the usual gap between readings around each gap. A person can change sensors."""
    padded, width = np.pad(gaps, NEARBY_GAPS, "reflect"), 2 * NEARBY_GAPS + 1
    # A median is slow, and is one slot wherever most of the gaps are.
    slower = np.convolve(padded > 1, np.ones(width), "valid") > NEARBY_GAPS
    intervals = np.ones(len(gaps))
    if slower.any():
        intervals[slower] = np.median(sliding_window_view(padded, width)[slower], axis=1)
    return intervals


def end_to_end(origins: Sequence[Array], starts: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Join several patients' origins and event starts into one record's, a day apart.

    Warnings are then raised and judged for all in one pass. Also gives each patient's shift.
    """
    ends = (max(o.max(initial=0), s.max(initial=0)) for o, s in zip(origins, starts, strict=True))
    shifts = np.cumsum([0, *(end + SLOTS_PER_DAY for end in ends)])[:-1]
    all_origins, all_starts = (
        np.concatenate([np.empty(0, int), *map(np.add, slots, shifts)])
        for slots in (origins, starts)
    )
    return all_origins, all_starts, shifts


def event_starts(glucose_mg_dl: Array) -> Array:
    """Return the slots at which low events start."""
    slots = np.flatnonzero(np.isfinite(glucose_mg_dl))
    if len(slots) < 2:
        return slots[:0]
    low = glucose_mg_dl[slots] < LOW_MG_DL
    gaps = np.diff(slots)
    # A slow sensor's clock drifts against the grid, which makes some of its gaps a slot longer.
    adjacent = gaps <= np.where(_sensor_intervals(gaps) >= 2, SLOWEST_SENSOR_SLOTS + 1, 1)
    firsts = np.flatnonzero(np.r_[True, (low[1:] != low[:-1]) | ~adjacent])
    lasts = np.r_[firsts[1:], len(slots)] - 1
    runs = firsts[slots[lasts] - slots[firsts] >= RUN_SLOTS]
    after_low = np.r_[False, low[runs][:-1]]
    return np.asarray(slots[runs[low[runs] & ~after_low]])


def event_follows(starts: Array, origins: Array) -> Array:
    """Say whether an event starts within 45 minutes after each origin."""
    upto = np.searchsorted(starts, origins + LOOK_AHEAD_SLOTS, side="right")
    return np.asarray(upto > np.searchsorted(starts, origins, side="right"))


def low_labels(timeline: Timeline, part: Part, origins: Array) -> Array:
    """Label whether a low follows each origin: NaN if already low, or if a later part tells."""
    stop = timeline.end_of(part)
    follows = event_follows(event_starts(timeline.glucose_mg_dl[:stop]), origins)
    known = (origins + LOOK_AHEAD_SLOTS + RUN_SLOTS < stop) & (
        timeline.glucose_mg_dl[origins] >= LOW_MG_DL
    )
    return np.where(known, follows, np.nan).astype(np.float32)


def raise_warnings(origins: Array, glucose_mg_dl: Array, risk: Array, threshold: float) -> Array:
    """Say whether a warning is raised at each origin. The arrays have one value for each origin."""
    raised = np.zeros(len(origins), bool)
    quiet_until = -1
    due = np.flatnonzero((risk > threshold) & (glucose_mg_dl >= LOW_MG_DL))
    for index, origin in zip(due.tolist(), origins[due].tolist(), strict=True):
        if origin > quiet_until:
            raised[index] = True
            quiet_until = origin + QUIET_SLOTS
    return raised


@dataclass(frozen=True)
class WarningCounts:
    events: int
    false_warnings: int
    lead_min: Array  # for each event caught, from its earliest timely warning


def judge_warnings(warned: Array, starts: Array, first_slot: int | Array) -> WarningCounts:
    """Judge the warnings at slots `warned`, in a part of the record that begins at `first_slot`.

    For records laid end to end, `first_slot` has a value for each of `starts`.
    """
    counted = starts[starts >= first_slot + LOOK_AHEAD_SLOTS]
    earliest = np.append(warned, np.inf)[np.searchsorted(warned, counted - LOOK_AHEAD_SLOTS)]
    lead = counted - earliest
    return WarningCounts(
        events=len(counted),
        false_warnings=int((~event_follows(starts, warned)).sum()),
        lead_min=lead[lead >= LEAST_LEAD_SLOTS] * SLOT_MIN,
    )
