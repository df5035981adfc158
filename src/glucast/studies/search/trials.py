"""Trying changes to one model's block, and scoring each on validation data."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

from glucast.errors import DataError, SettingsError
from glucast.record import Record
from glucast.settings.base import merged, refusal
from glucast.settings.schema import Settings
from glucast.signals.cohort import timelines_of
from glucast.signals.declared import sight_of_future
from glucast.studies.jobs import Cohort, Job, Result, Runner, validation_rmse_mg_dl
from glucast.training.checks import check_model
from glucast.training.experiment import run_experiment
from glucast.training.memory import Memory
from glucast.training.recipe import Recipe
from glucast.training.workers import Workers

Changes: TypeAlias = Mapping[str, Any]  # by dotted key within the model's block


@dataclass(frozen=True)
class Trial:
    changes: Changes
    rmse_mg_dl: float  # infinite where training diverged
    sees_future: Sequence[str]


class Trials:
    """All that a search has tried. It holds the pool alone, which ends before any test part."""

    def __init__(
        self,
        records: Iterable[Record],
        settings: Settings,
        model: str,
        workers: Workers,
        memory: Memory | None,
    ) -> None:
        if settings.split.random:
            raise refusal("split.random", "a search needs validation data that is apart in time.")
        self.settings, self.model = settings, model
        self.recipe = check_model(settings, model)
        _, pool = timelines_of(records, settings.split, settings.seed)
        if not pool:
            raise DataError("No patient has readings before the test part. Change split.")
        self.cohort = Cohort(pool, pool)
        self._runner = Runner(_validated, workers, memory)
        self._done: dict[str, Trial] = {}

    def run(self, candidates: Sequence[Changes]) -> list[Trial]:
        """The settings as they are get a score too, which the others must beat."""
        wanted = [{}, *candidates]
        recipes = [self.recipe_with(changes) for changes in wanted]
        results = self._runner.run([Job(recipe, self.cohort) for recipe in recipes], "trials")
        trials = []
        for changes, recipe, result in zip(wanted, recipes, results, strict=True):
            error = math.inf if result["rmse"] is None else result["rmse"]
            trials.append(Trial(changes, error, sight_of_future(recipe.model.inputs)))
            self._done.setdefault(json.dumps(recipe.stored()), trials[-1])
        return trials[1:]

    def ranked(self) -> list[Trial]:
        """Best first. The settings as they are have no changes, and win a tie."""
        return sorted(self._done.values(), key=lambda trial: trial.rmse_mg_dl)

    def recipe_with(self, changes: Changes) -> Recipe:
        layers = (_nested(key, value) for key, value in changes.items())
        block = reduce(merged, layers, self.settings.models.get(self.model, {}))
        try:
            changed = self.settings.model_copy(update={"models": {self.model: block}})
            return check_model(changed, self.model)
        except SettingsError as error:
            cause = str(error).removeprefix("params.yaml: ")
            raise SettingsError(f"The search cannot try {cause}") from None


def _nested(key: str, value: Any) -> dict[str, Any]:
    first, _, rest = key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _validated(job: Job, workers: Workers) -> Result:
    try:
        model = run_experiment(job.recipe, job.cohort.patients, job.cohort.pool, workers).model
    except SettingsError as error:
        if "diverged" not in str(error):
            raise
        return {"rmse": None}  # a bad rate is a result, and no reason to end the search
    return {"rmse": validation_rmse_mg_dl(model)}
