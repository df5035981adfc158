"""The first stage of every run: it turns the code, wherever installed, into an input for DVC."""

from typing import Any

from glucast.files import replacing, write_json
from glucast.models.catalog import module_of
from glucast.registry.snapshot import promoted_snapshot
from glucast.settings.schema import Settings
from glucast.workspace.code import fingerprint
from glucast.workspace.layout import Workspace
from glucast.workspace.leftovers import clear_unlisted_models, tracks_raw_files

SHARED_STAGES = ("ingest", "validate", "prepare", "evaluate", "report")
MODEL_STAGES = ("features", "train", "personalize", "forecast")


def run(workspace: Workspace) -> None:
    settings = workspace.settings()
    contents = code_fingerprints(settings) | {"promoted": promoted_snapshot(workspace)}
    with replacing(workspace.root / "fingerprints") as folder:
        for name, content in contents.items():
            write_json(folder / f"{name}.json", content)

    # Done here, and not in the flow, so that a plain `dvc repro` starts from the same state.
    clear_unlisted_models(workspace, settings.pipeline.models)
    if not tracks_raw_files(workspace):
        workspace.raw.mkdir(parents=True, exist_ok=True)  # git keeps no empty folder


def code_fingerprints(settings: Settings) -> dict[str, Any]:
    """The content of each stage's file in `fingerprints/`, by the file's stem."""
    contents = {stage: fingerprint([f"glucast.stages.{stage}"]) for stage in SHARED_STAGES}
    for model in settings.pipeline.models:
        module = module_of(model, settings.models.get(model, {}))
        for stage in MODEL_STAGES:
            contents[f"{stage}@{model}"] = fingerprint([f"glucast.stages.{stage}", module])
    return contents
