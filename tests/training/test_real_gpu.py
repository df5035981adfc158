"""Training on a real CUDA card. These are skipped where there is none."""

import json
import os
import shutil
from pathlib import Path

import pytest
import torch

from glucast.base.files import read_json
from tests.workspaces import call, new_workspace

ROOT = Path(__file__).parents[2]
WITH_CARDS = {"CUDA_VISIBLE_DEVICES": os.environ["REAL_CUDA_DEVICES"]}
HAS_CARD = (
    torch.backends.cuda.is_built() and shutil.which("nvidia-smi") and all(WITH_CARDS.values())
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not HAS_CARD, reason="needs a CUDA card")]


def test_every_network_learns_there_as_on_the_cpu():
    call(ROOT, "python", "-m", "benchmarks.gpu", "--tiny", "--accelerator=cuda", env=WITH_CARDS)


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_what_a_card_has_trained_passes_the_gate_and_forecasts_without_one(tmp_path, precision):
    settings = {"compute.accelerator": "cuda", "compute.precision": precision}
    models = {"pipeline.models": ["persistence", "gru", "ensemble"]}
    workspace = new_workspace(tmp_path / "study", settings | models)
    call(workspace, "glucast", "run", env=WITH_CARDS)
    metrics = read_json(workspace.reports / "metrics.json")
    rmse = {name: model["30min"]["rmse"] for name, model in metrics.items()}
    assert rmse["gru"] < 0.9 * rmse["persistence"]  # 0.81 on the CPU
    assert rmse["ensemble"] < 0.6 * rmse["persistence"]  # 0.56

    assert "Promoted v1.0.0" in call(workspace, "glucast", "promote", env=WITH_CARDS).stdout
    said = call(workspace, "glucast", "forecast", "data/raw/ann", "--patient=ann", "--json").stdout
    assert json.loads(said)["version"] == "v1.0.0"
