"""A finished model to its forecasts at every test origin."""

import pandas as pd

from glucast.files import replacing
from glucast.progress import counted
from glucast.signals.inputs import load_inputs
from glucast.stages.remembered import memory_of
from glucast.training.forecasts import remembered_test_table
from glucast.training.trained import TrainedModel
from glucast.training.workers import one_thread
from glucast.workspace.layout import Workspace


def run(workspace: Workspace, model: str) -> None:
    trained = TrainedModel.load(workspace.model(model))
    memory = memory_of(workspace, f"forecast@{model}", "forecasts")
    cohort = counted(load_inputs(workspace.inputs(model)), "patients", len(trained.patients))
    with one_thread():
        table = pd.concat(remembered_test_table(trained, inputs, memory) for inputs in cohort)
    if trained.sees_future:
        table["sees_future"] = "; ".join(trained.sees_future)
    with replacing(workspace.forecasts(model)) as scratch:
        table.to_parquet(scratch, index=False)
