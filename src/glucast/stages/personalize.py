"""A population model to the finished model, with a fit for each patient."""

from glucast.signals.inputs import load_inputs
from glucast.stages.remembered import memory_of
from glucast.training.personal import personalize
from glucast.training.trained import TrainedModel
from glucast.training.workers import Workers
from glucast.workspace.layout import Workspace


def run(workspace: Workspace, model: str) -> None:
    personalize(
        TrainedModel.load(workspace.population(model)),
        load_inputs(workspace.inputs(model)),
        load_inputs(workspace.pooled_inputs(model)),
        Workers.of(workspace.settings().compute),
        memory_of(workspace, f"personalize@{model}", "fits"),
    ).save(workspace.model(model))
