import subprocess
import sys

import pytest

from glucast.base.code import closure, fingerprint, imports_of
from glucast.base.extensions.finding import Plugin
from glucast.base.settings.base import Section
from glucast.base.settings.file import parse_yaml
from glucast.base.settings.schema import Settings
from glucast.runs.stages.fingerprint import MODEL_STAGES, SHARED_STAGES
from glucast.workspace.pipeline_files import template_files
from tests.workspaces import copy_of

LIST_IMPORTS = """
import importlib, sys
from glucast.workspace.layout import Workspace
importlib.import_module(f"glucast.runs.stages.{sys.argv[1]}").run(Workspace.find(), *sys.argv[2:])
print(*sys.modules)
"""


@pytest.fixture(scope="module")
def workspace(tiny_original, tmp_path_factory):
    return copy_of(tiny_original, tmp_path_factory.mktemp("code") / "study")


def loaded_by(workspace, *words):
    command = [sys.executable, "-c", LIST_IMPORTS, *words]
    return set(subprocess.check_output(command, cwd=workspace.root, text=True).split())


@pytest.mark.parametrize("stage", [*SHARED_STAGES, *MODEL_STAGES])
def test_a_fingerprint_covers_every_module_that_its_stage_really_loads(workspace, stage):
    for_a_model = stage in (*MODEL_STAGES, "evaluate")
    loaded = loaded_by(workspace, stage, *["ridge"] * for_a_model)
    own_module = ["glucast.forecasting.models.baselines.ridge"] * (stage in MODEL_STAGES)
    files, _ = closure([f"glucast.runs.stages.{stage}", *own_module])
    assert {module for module in loaded if module.startswith("glucast")} <= set(files)
    assert "prefect" not in loaded


@pytest.mark.parametrize("stage", ["ingest", "validate", "prepare", *MODEL_STAGES])
def test_a_fingerprint_covers_the_defaults_of_the_settings_that_its_stage_declares(stage):
    entry = parse_yaml(template_files("dvc.yaml")["dvc.yaml"])["stages"][stage]
    keys = entry.get("do", entry).get("params", ())
    sections = (getattr(Settings(), key.partition(".")[0]) for key in keys)
    modules = {type(section).__module__ for section in sections if isinstance(section, Section)}
    assert modules <= set(closure([f"glucast.runs.stages.{stage}"], whole=False)[0])


def test_a_plugin_counts_only_the_code_behind_the_names_that_it_imports():
    def covered(line):
        return closure(imports_of([Plugin("mine", "mine.py", line)]), whole=False)[0]

    model = covered(b"from glucast.plugins import NeuralForecaster")
    assert "glucast.forecasting.models.lightning" in model
    assert not [name for name in model if name.startswith(("glucast.judging", "glucast.data.read"))]
    for line in (b"from glucast import plugins", b"from glucast.plugins import *"):
        assert {*model, "glucast.judging.metrics"} <= set(covered(line))


@pytest.mark.parametrize(
    "source",
    [
        b"import early\n\n\ndef f():\n    pass\n\n\ndef g():\n    import late\n\n\ndef h(): ...",
        b"import early, late\nTEXT = '''\n\n\ndef f():\n'''",
    ],
)
def test_every_import_is_found_wherever_it_stands(source):
    assert list(imports_of([Plugin("mine", "mine.py", source)])) == ["early", "late"]


def test_the_fingerprint_stage_loads_nothing_slow(workspace):
    assert not {"torch", "pandas", "prefect", "dvc"} & loaded_by(workspace, "fingerprint")


def test_imports_inside_functions_count_and_local_tags_do_not():
    libraries = fingerprint(["glucast.forecasting.models.networks.lstm"])["libraries"]
    assert {"torch", "pytorch-lightning"} <= set(libraries)
    assert "+" not in libraries["torch"]
    assert (
        "torch"
        not in fingerprint(
            ["glucast.runs.stages.train", "glucast.forecasting.models.baselines.ridge"]
        )["libraries"]
    )


def test_a_signals_code_reaches_later_stages_only_through_the_hashes_of_the_inputs():
    habits = "glucast.data.signals.features.habits"
    assert habits in closure(["glucast.runs.stages.features"], whole=False)[0]
    for stage in ("train", "personalize", "forecast", "evaluate"):
        assert habits not in closure([f"glucast.runs.stages.{stage}"], whole=False)[0]
        assert habits in closure([f"glucast.runs.stages.{stage}"])[0]  # an edit in a run is noticed
