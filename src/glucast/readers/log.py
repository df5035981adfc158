"""What a format delivers: one file's entries, before clocks, repeats and rates are settled."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from glucast.record import EVENT_TYPES, Signal

STEADY_CLOCK = "UTC"  # as the zone of a data set whose clock never changes
# A dose or meal of 0 is an empty cell. A basal rate or step count of 0 is a measurement.
ZERO_IS_BLANK = {
    Signal.BOLUS,
    Signal.AUTOMATIC_BOLUS,
    Signal.EXTENDED_BOLUS,
    Signal.LONG_ACTING,
    Signal.CARBS,
    Signal.MEAL_ENERGY,
    Signal.HEART_RATE,
}
RATE_HOLDS_S = 25 * 3600  # after a day without a new rate, it is the log that has stopped
LARGEST_VALUE = 1e6
LONGEST_S = 31 * 86_400


class Kind(IntEnum):
    """How an entry's value relates to its time."""

    INSTANT = 0
    RATE = 1  # units an hour, until `duration_s` is over or the next rate begins
    OPEN_RATE = 2  # a RATE with no stated end: it stops with the record, or after `duration_s`
    PERCENT = 3  # a RATE, as a change from the scheduled one
    SPREAD = 4  # an amount given evenly over `duration_s`
    HOUR_TOTAL = 5  # one of several statements of its clock hour's amount
    SPAN_TOTAL = 6  # a value that covers `duration_s`, and is known at its end
    LOW_OR_CODE = 7  # a reading so low that it may be a status code
    STATE = 8  # 1 for `duration_s`, and 0 after it


@dataclass(frozen=True)
class Schedule:
    """A pump's daily basal rates, in force from `start` (UTC) until the next schedule."""

    start: pd.Timestamp
    zone: str | None
    rates: tuple[tuple[int, float], ...]  # seconds after midnight, units an hour


@dataclass
class Log:
    notes: Counter[str]
    patient: str | None = None  # where the content or a data set's file name tells
    zone: str | None = None  # of a data set, which goes before `data.timezone`
    zone_hint: str | None = None  # which `data.timezone` goes before
    in_order: bool = True  # whether rows are in the order in which they happened
    one_person: bool = False  # even where its sensors look like two people's
    is_test: bool = False  # a data set's own test file
    schedules: list[Schedule] = field(default_factory=list)
    parts: list[pd.DataFrame] = field(default_factory=list)
    units: set[str] = field(default_factory=set)  # of its readings
    format: str = ""
    file: str = ""

    def add(
        self,
        signal: Signal,
        stamps: pd.DataFrame,
        values: pd.Series | pd.DataFrame,
        kind: Any = Kind.INSTANT,
        duration_s: Any = np.nan,
        device: Any = "",
        counter_s: Any = np.nan,
    ) -> None:
        """Enter `values`, as `Table.numbers` or `Table.glucose` gives them, at their rows' stamps.

        The other arguments are scalars or series by row. `device` tells sensors apart, and
        `counter_s` is that device's own clock. Neither reaches the record.
        """
        value = (values if isinstance(values, pd.Series) else values["value"]).to_numpy(float)
        given = ~np.isnan(value) & ((value != 0) | (signal not in ZERO_IS_BLANK))
        if not given.any():
            return
        entries = (values.to_frame("value") if isinstance(values, pd.Series) else values)[given]
        if signal is Signal.GLUCOSE and "unit" in entries:
            self.units.update(entries["unit"].dropna().unique())
        rows = entries.index
        stamps = stamps.loc[rows]
        columns = {
            **{name: stamps[name] for name in ("time", "utc", "offset_min")},
            "signal": pd.Series(signal.value, rows, dtype=EVENT_TYPES["signal"]),
            "value": value[given],
            "at_limit": entries.get("at_limit", False),
            "kind": kind,
            "duration_s": duration_s,
            "device": device,
            "counter_s": counter_s,
            "row": rows if self.in_order else np.nan,
        }
        entries = pd.DataFrame(columns, rows)
        least = np.where(entries["kind"] == Kind.PERCENT, -100, 0)
        possible = entries["value"].between(least, LARGEST_VALUE)
        possible &= entries["duration_s"].fillna(0).between(0, LONGEST_S)
        timed = entries["time"].notna()
        self.note("entries with an impossible amount or duration were dropped", (~possible).sum())
        self.note("values without a usable time were dropped", (~timed).sum())
        if (possible & timed).any():
            self.parts.append(entries[possible & timed])

    def note(self, text: str, count: int = 1) -> None:
        if count:
            self.notes[text] += int(count)
