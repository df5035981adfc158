"""How a model's forecast answers an added bolus or meal, beside how the simulated body does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from glucast.base.arrays import Array
from glucast.base.units import SLOT_MIN
from glucast.data.record import Signal
from glucast.data.signals.build import build_inputs
from glucast.data.signals.features.source import MEMORY_SLOTS
from glucast.data.signals.timeline import Part, Timeline
from glucast.forecasting.inference.calibration import PatientPredictions
from glucast.forecasting.inference.trained import TrainedModel

BOLUS_UNITS, MEAL_G = 5.0, 50.0
BEFORE_MIN = 10  # how long before the origin each is added
HORIZON_MIN = 60
ORIGINS = 40
RESPONSE_PATIENTS = 10  # on whom a model's response is measured
ROUNDING_MG_DL = 0.01  # a smaller move is in neither direction

Moves = Sequence[Sequence[float]]  # for each case: after the bolus, and after the meal


@dataclass(frozen=True)
class Effect:
    """What one addition does to glucose at the horizon, over all the cases tried."""

    median_mg_dl: float
    lowest_mg_dl: float
    highest_mg_dl: float
    wrong_way_pct: float  # of cases: up after a bolus, or down after a meal

    @classmethod
    def of(cls, moves_mg_dl: Array, expected_sign: int) -> Self:
        wrong = expected_sign * moves_mg_dl < -ROUNDING_MG_DL
        median, lowest, highest = np.percentile(moves_mg_dl, [50, 0, 100]).tolist()
        return cls(median, lowest, highest, float(100 * wrong.mean()))


@dataclass(frozen=True)
class DoseResponse:
    """The effects of `BOLUS_UNITS` and of `MEAL_G`, each added `BEFORE_MIN` before an origin."""

    horizon_min: int
    cases: int  # origins for a model, and virtual adults for the simulator
    bolus: Effect
    meal: Effect

    @classmethod
    def of(cls, horizon_min: int, moves_mg_dl: Moves) -> Self | None:
        """Sum up the moves of all the cases, if there are any."""
        if not len(moves_mg_dl):
            return None
        bolus, meal = np.transpose(moves_mg_dl)
        return cls(horizon_min, len(moves_mg_dl), Effect.of(bolus, -1), Effect.of(meal, 1))

    @classmethod
    def restored(cls, stored: Mapping[str, Any] | None) -> Self | None:
        """Read what `asdict` gave."""
        if not stored:
            return None
        effects = Effect(**stored["bolus"]), Effect(**stored["meal"])
        return cls(stored["horizon_min"], stored["cases"], *effects)


def model_response(
    model: TrainedModel, timelines: Sequence[Timeline], origins: int = ORIGINS
) -> DoseResponse | None:
    """Measure a model at evenly spread origins, or return None if the timelines have none.

    The readings stay as they are. Origins come from each timeline's last part: its test part, or
    all of it if it was not split. The horizon is the model's nearest to an hour.
    """
    return DoseResponse.of(response_horizon_min(model), model_moves(model, timelines, origins))


def response_horizon_min(model: TrainedModel) -> int:
    return min(model.config.protocol.horizons_min, key=lambda horizon: abs(horizon - HORIZON_MIN))


def model_moves(model: TrainedModel, timelines: Sequence[Timeline], origins: int) -> Moves:
    """List how far the forecast moves at each origin of `model_response`."""
    horizon = model.config.protocol.horizons_min.index(response_horizon_min(model))
    moves = []
    for timeline, origin in _spread_origins(timelines, origins):
        past = timeline[: origin + 1][-MEMORY_SLOTS:]
        variants = past, added(past, Signal.BOLUS, BOLUS_UNITS), added(past, Signal.CARBS, MEAL_G)
        plain, *others = (_newest_forecast(model, variant)[horizon] for variant in variants)
        moves.append(np.subtract(others, plain).tolist())
    return moves


@cache
def simulator_response(horizon_min: int = HORIZON_MIN) -> DoseResponse:
    """Measure the true effects on the simulator's ten adults, each at rest on their basal."""
    from glucast.data.simulator.adults import COUNT, adults
    from glucast.data.simulator.physiology import Bodies  # SciPy is slow to import

    def glucose_after(units: float, grams: float) -> Array:
        bodies = Bodies(adults(COUNT))
        glucose_mg_dl = bodies.step(np.full(COUNT, grams), bodies.basal_units + units)
        for _ in range((BEFORE_MIN + horizon_min) // SLOT_MIN):
            glucose_mg_dl = bodies.step(np.zeros(COUNT), bodies.basal_units)
        return glucose_mg_dl

    plain = glucose_after(0, 0)
    bolus, meal = glucose_after(BOLUS_UNITS, 0), glucose_after(0, MEAL_G)
    return DoseResponse(
        horizon_min, COUNT, Effect.of(bolus - plain, -1), Effect.of(meal - plain, 1)
    )


def added(
    timeline: Timeline, signal: Signal, amount: float, before_min: int = BEFORE_MIN
) -> Timeline:
    """Add an amount to a timeline, so long before its last slot."""
    values = timeline.signals.get(signal, np.full(len(timeline), np.nan, np.float32)).copy()
    slot = len(timeline) - 1 - before_min // SLOT_MIN
    values[slot] = np.nan_to_num(values[slot]) + amount
    return replace(timeline, signals={**timeline.signals, signal: values})


def _spread_origins(timelines: Sequence[Timeline], count: int) -> list[tuple[Timeline, int]]:
    """Pick at most `count` origins, at even steps through the timelines laid end to end."""
    each = [timeline.origins(Part(timeline.part[-1])) for timeline in timelines]
    each = [origins[origins >= BEFORE_MIN // SLOT_MIN] for origins in each]
    starts = np.cumsum([0, *map(len, each)])
    count = min(count, starts[-1])
    places = (2 * np.arange(count) + 1) * starts[-1] // max(2 * count, 1)
    owners = np.searchsorted(starts, places, side="right") - 1
    return [
        (timelines[owner], int(each[owner][place - starts[owner]]))
        for owner, place in zip(owners, places, strict=True)
    ]


def _newest_forecast(model: TrainedModel, timeline: Timeline) -> Array:
    inputs = build_inputs(timeline, model.config.model.inputs)
    forecaster, newest = model.forecaster(timeline.patient), np.array([len(timeline) - 1])
    made = PatientPredictions.of(forecaster, inputs, newest)
    return model.calibration_for(timeline.patient).apply(made).forecast[0]
