"""A table of forecasts, laid on a patient's grid beside the readings it was aiming at."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.arrays import Array
from glucast.errors import DataError
from glucast.signals.timeline import Timeline
from glucast.units import SLOT_MIN


@dataclass(frozen=True)
class Points:
    """One patient's scored forecasts at one horizon, in time order and in mg/dL."""

    origins: Array
    targets: Array
    reading: Array
    forecast: Array
    lower: Array
    upper: Array

    @classmethod
    def scored(cls, rows: "Rows", horizon_min: int, target_mg_dl: Array) -> Self:
        """The forecasts among `rows` whose target slot holds a real reading."""
        steps = horizon_min // SLOT_MIN
        reading = np.pad(target_mg_dl.astype(float), (0, steps), constant_values=np.nan)
        kept = (rows["horizon_min"] == horizon_min) & np.isfinite(reading[rows["slot"] + steps])
        origins = rows["slot"][kept]
        values = (rows[name][kept].astype(float) for name in ("forecast", "lower", "upper"))
        return cls(origins, origins + steps, reading[origins + steps], *values)


Rows = dict[str, Array]  # one patient's forecasts by column, in time order, with each one's `slot`
_NUMBERS = ("forecast", "lower", "upper", "low_risk")


def rows_by_patient(forecasts: pd.DataFrame, timelines: Iterable[Timeline]) -> Iterator[Rows]:
    """Each timeline's rows of a forecast table. A patient without forecasts gets empty columns."""
    positions = forecasts.groupby("patient", observed=True).indices
    names = ("origin", "utc_offset_min", "horizon_min", "warning", *_NUMBERS)
    columns = {name: forecasts[name].to_numpy() for name in names}
    for timeline in timelines:
        own = positions.get(timeline.patient, np.empty(0, int))
        rows = {name: values[own] for name, values in columns.items()}
        slots = rows["slot"] = timeline.slots_of(rows["origin"], rows["utc_offset_min"])
        if np.any((slots < 0) | (slots >= len(timeline))):
            raise DataError(f"Forecasts for {timeline.patient!r} lie outside their record.")
        # Leaving such rows out would score this model on easier points than the others.
        if not all(np.isfinite(rows[name]).all() for name in _NUMBERS):
            raise DataError(f"Some forecasts for {timeline.patient!r} are not numbers.")
        order = np.argsort(slots, kind="stable")
        yield {name: values[order] for name, values in rows.items()}
