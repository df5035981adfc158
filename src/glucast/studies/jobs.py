"""Whole experiments as jobs: side by side, and each remembered as soon as it is done."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, TypeAlias

from glucast.models.catalog import ARCHITECTURES
from glucast.progress import PROGRESS_FILE, counted
from glucast.signals.timeline import Timeline
from glucast.training.memory import Memory, digest
from glucast.training.recipe import Recipe
from glucast.training.trained import TrainedModel
from glucast.training.workers import Workers
from glucast.workspace.code import fingerprint

Result: TypeAlias = Mapping[str, Any]  # ready for JSON


@dataclass(frozen=True)
class Cohort:
    patients: Sequence[Timeline]
    pool: Sequence[Timeline]

    @cached_property
    def digest(self) -> str:
        return digest(*(timeline.stored() for timeline in (*self.patients, *self.pool)))


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    cohort: Cohort


class Runner:
    """Calls `work(job, workers)` once for each distinct job, unless `memory` has the result."""

    def __init__(
        self, work: Callable[[Job, Workers], Result], workers: Workers, memory: Memory | None
    ) -> None:
        self._work, self._workers, self._memory = work, workers, memory
        self._results: dict[str, Result] = {}

    def run(self, jobs: Sequence[Job], label: str) -> list[Result]:
        keys = [self._key(job) for job in jobs]
        for key in set(keys) - set(self._results):
            if self._memory and (recalled := self._memory.recall(key)):
                self._results[key] = recalled[1]
        waiting = {k: job for k, job in zip(keys, jobs, strict=True) if k not in self._results}
        calls = ((self._work, job, self._share(n)) for n, job in enumerate(waiting.values()))
        done = counted(self._workers.map(quietly, calls, len(waiting)), label, len(waiting))
        for result, key in zip(done, waiting, strict=True):
            self._results[key] = result
            if self._memory:
                self._memory.keep(key, ({}, result))
        return [self._results[key] for key in keys]

    def _key(self, job: Job) -> str:
        """Names of models and protocols decide nothing in a fit, so equal arms share a key."""
        recipe = job.recipe.stored()
        del recipe["name"], recipe["protocol"]["name"]
        code = fingerprint([self._work.__module__, ARCHITECTURES[job.recipe.architecture]])
        return digest(json.dumps([recipe, code]), job.cohort.digest)

    def _share(self, index: int) -> Workers:
        """One core and one device for each job."""
        own = {"scheduler": None, "devices": (self._workers.machine(index).device,)}
        return Workers(self._workers.compute.model_copy(update=own))


def memory_in(folder: Path) -> Memory:
    """For a `Runner`, whose keys identify the code themselves."""
    return Memory(folder, code="")


def quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call `work` without its own progress bars, which would draw over the caller's."""
    if PROGRESS_FILE in os.environ:
        return work(*arguments)
    os.environ[PROGRESS_FILE] = os.devnull
    try:
        return work(*arguments)
    finally:
        del os.environ[PROGRESS_FILE]


def validation_rmse_mg_dl(*models: TrainedModel) -> float:
    """Of the fit that each patient keeps: over all horizons, then averaged over patients."""
    errors = (
        fit.personal_rmse_mg_dl if fit.weights else fit.population_rmse_mg_dl
        for model in models
        for fit in model.patients.values()
    )
    return fmean(error for error in errors if error is not None)
