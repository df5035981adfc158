"""Scoring models and persistence on the same recent points, which none of them was fitted on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from glucast.arrays import Array
from glucast.evaluation.points import Points, rows_by_patient
from glucast.files import read_json
from glucast.registry.drift import Drift, data_drift, error_drift, recent_start
from glucast.registry.margins import Figures, figures_of
from glucast.registry.pairing import score_readings
from glucast.settings.gate import GateSettings
from glucast.signals.build import build_inputs
from glucast.signals.timeline import Part, Timeline
from glucast.training.forecasts import forecast_table
from glucast.training.trained import TrainedModel


@dataclass(frozen=True)
class Entrant:
    model: TrainedModel
    card: Mapping[str, Any]  # its model.json

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(TrainedModel.load(folder), read_json(folder / "model.json"))

    def last_seen(self, patient: str) -> list[np.datetime64]:
        """Where the population's fit and the patient's own fit ended, if they saw this patient."""
        fits = (self.card["population"]["saw"], self.card["patients"])
        return [
            np.datetime64(f[patient]["last"], "s") for f in fits if f.get(patient, {}).get("last")
        ]

    def validation_rmse_mg_dl(self, patient: str) -> float | None:
        own = self.card["patients"].get(patient, {})
        return own.get("personal_rmse_mg_dl" if own.get("personal") else "population_rmse_mg_dl")


@dataclass(frozen=True)
class Trial:
    figures: Mapping[str, Figures]  # for each entrant, and for "persistence"
    drift: Sequence[Drift]


def unseen_origins(timeline: Timeline, entrants: Iterable[Entrant], days: float) -> Array:
    origins = timeline.origins(Part.TEST)
    origins = origins[origins >= recent_start(timeline, days)]
    for entrant in entrants:
        for last in entrant.last_seen(timeline.patient):
            origins = origins[timeline.time[origins] > last]
    return origins


def hold_trial(
    entrants: Mapping[str, Entrant], timelines: Iterable[Timeline], settings: GateSettings
) -> Trial:
    """Error drift is that of the last entrant, which should be the model in use."""
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in entrants}
    scored, drift = [], []
    for timeline in timelines:
        drift += data_drift(timeline, settings)
        origins = unseen_origins(timeline, entrants.values(), settings.recent_days)
        if not len(origins):
            continue
        for name, entrant in entrants.items():
            inputs = build_inputs(timeline, entrant.model.recipe.model.inputs)
            tables[name].append(forecast_table(entrant.model, inputs, origins))
        errors = _recent_errors(tables[name][-1], timeline, settings.drift_days)
        expected = entrant.validation_rmse_mg_dl(timeline.patient)
        drift += error_drift(timeline.patient, errors, expected, settings)
        scored.append(timeline)
    if not scored:
        return Trial({}, drift)

    first = next(iter(tables.values()))
    tables["persistence"] = list(map(_persistence, first, scored))
    figures = {
        name: figures_of(score_readings(pd.concat(parts), scored)) for name, parts in tables.items()
    }
    return Trial(figures, drift)


def _persistence(table: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    """The same rows, forecasting no change."""
    slots = timeline.slots_of(table["origin"].to_numpy(), table["utc_offset_min"].to_numpy())
    held = timeline.glucose_mg_dl[slots]
    return table.assign(forecast=held, lower=held, upper=held, low_risk=0.0, warning=False)


def _recent_errors(table: pd.DataFrame, timeline: Timeline, days: float) -> Array:
    (rows,) = rows_by_patient(table, [timeline])
    errors = []
    for horizon_min in np.unique(rows["horizon_min"]):
        points = Points.scored(rows, int(horizon_min), timeline.glucose_mg_dl)
        recent = points.origins >= recent_start(timeline, days)
        errors.append((points.forecast - points.reading)[recent])
    return np.concatenate(errors)
