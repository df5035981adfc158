"""The table of architectures. Each is imported only when it is used."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from glucast.settings.base import refusal, suggestion

if TYPE_CHECKING:
    from glucast.models.base import Forecaster

# Each module names its forecaster `FORECASTER`.
ARCHITECTURES = {
    "persistence": "glucast.models.persistence",
    "ridge": "glucast.models.ridge",
    "arx": "glucast.models.arx",
    "svr": "glucast.models.svr",
    "mlp": "glucast.models.mlp",
    "boosted_trees": "glucast.models.boosted_trees",
    "lstm": "glucast.models.lstm",
    "gru": "glucast.models.gru",
    "stacked_lstm": "glucast.models.stacked_lstm",
    "lstm_gru": "glucast.models.lstm_gru",
    "dilated_rnn": "glucast.models.dilated_rnn",
    "narx": "glucast.models.narx",
    "ensemble": "glucast.models.ensemble",
}


def architecture_of(name: str, block: Mapping[str, Any]) -> str:
    """A block's architecture: its `type`, or else its own name."""
    architecture = str(block.get("type", name))
    if architecture not in ARCHITECTURES:
        raise refusal(
            f"models.{name}.type",
            f"no architecture '{architecture}'. {suggestion(architecture, list(ARCHITECTURES))}",
        )
    return architecture


def module_of(name: str, block: Mapping[str, Any]) -> str:
    return ARCHITECTURES[architecture_of(name, block)]


def forecaster_class(architecture: str) -> "type[Forecaster[Any]]":
    return import_module(ARCHITECTURES[architecture]).FORECASTER
