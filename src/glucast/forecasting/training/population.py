"""One model for everybody, fitted and calibrated on the training set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from glucast.base.arrays import Array
from glucast.base.memory import release_freed_memory
from glucast.base.progress import counted
from glucast.data.signals.inputs import Inputs
from glucast.data.signals.timeline import Part
from glucast.errors import DataError
from glucast.forecasting.inference.calibration import Calibration, PatientPredictions
from glucast.forecasting.inference.config import ModelConfig
from glucast.forecasting.inference.shipped import shipped_identity, shipped_prior
from glucast.forecasting.inference.trained import TrainedModel, span_of
from glucast.forecasting.models.base import Forecaster, Machine, weights_of
from glucast.forecasting.models.composite import Composite, members_of
from glucast.forecasting.models.curves import StoredCurve, recording_curves
from glucast.forecasting.models.streaming import Sample, everyone_in
from glucast.forecasting.training.workers import Workers, one_thread


def fit_population(
    config: ModelConfig, training_set: Sequence[Inputs], workers: Workers
) -> TrainedModel:
    forecaster = config.forecaster()
    if not any(has_training_targets(inputs, forecaster) for inputs in training_set):
        raise DataError(
            "No patient has two readings a horizon apart in the training set. "
            "Add data, or change split (above all population_cutoff) or protocol.horizons_min."
        )
    members = members_of(forecaster)
    alone = len(members) <= 1  # then its own epochs are the better measure of progress
    if isinstance(training_set, Sample):  # Dask's workers cannot read this machine's disk
        workers = replace(workers, compute=workers.compute.model_copy(update={"scheduler": None}))
    workers = workers.for_fits_of([forecaster])
    machine = workers.machine(progress_label="epochs" if alone else None)
    machine = replace(machine, logger=workers.compute.logger)
    jobs = [
        (replace(machine, fit_name=config.name if alone else f"{config.name}-{number}"), member)
        for number, member in enumerate(members, 1)
    ]
    results = workers.map(partial(_fit_member, training_set), jobs, len(jobs))
    fitted = list(counted(results, None if alone else "members", len(jobs)))
    with one_thread():
        for member, (weights, _) in zip(members, fitted, strict=True):
            member.restore(weights)
        prior = None
        if isinstance(forecaster, Composite):
            forecaster.assemble(training_set)
            prior = shipped_prior(forecaster.horizons_min) if forecaster.starts_pretrained else None
        made = (PatientPredictions.on_validation(forecaster, inputs) for inputs in training_set)
        calibration = Calibration.pooled([one for one in made if one], config.warnings, prior)
    return TrainedModel(
        config=config,
        sees_future=_look_aheads(training_set[0]),
        weights=forecaster.weights(),
        calibration=calibration,
        saw={inputs.patient: span_of(inputs.timeline) for inputs in everyone_in(training_set)},
        parent=shipped_identity() if prior else None,
        curves=[curve for _, curves in fitted for curve in curves],
    )


def has_training_targets(inputs: Inputs, forecaster: Forecaster[Any]) -> bool:
    origins = inputs.timeline.origins(Part.TRAINING)
    return bool(np.isfinite(inputs.changes(origins, forecaster.steps_ahead)).any())


def _fit_member(
    training_set: Sequence[Inputs], machine: Machine, member: Forecaster[Any]
) -> tuple[dict[str, Array], list[StoredCurve]]:
    """Fit a member and return plain arrays, since torch would send a network by shared memory."""
    release_freed_memory()  # of the member before
    with recording_curves() as curves:
        member.fit(training_set, machine)
    return weights_of(member), [curve.stored() for curve in curves]


def _look_aheads(inputs: Inputs) -> tuple[str, ...]:
    random = ["windows were split at random"] if inputs.timeline.random_split else []
    return (*inputs.sees_future, *random)
