"""The short table that ends a run."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from glucast.report.metrics import Metrics, main_horizons
from glucast.units import MG_DL_PER_MMOL_L


def score_table(metrics: Metrics, unit: str = "mg/dL") -> Group:
    """The contents of `metrics.json`, best model first, for a rich console to print."""
    horizons = main_horizons(next(iter(metrics.values()), {}))
    if not horizons:
        return Group(Text("No forecast was scored."))
    lead = f"{horizons[0]}min"
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("Model", overflow="fold")
    headers = [f"RMSE\n{horizon} min" for horizon in horizons]
    for header in (*headers, "90% band\ncovers", "Lows\ncaught", "False\na day"):
        table.add_column(header, justify="right", no_wrap=True)

    def rank(model: str) -> tuple[bool, float]:
        return "sees_future" in metrics[model], metrics[model][lead]["rmse"] or 0

    notes = [f"RMSE in {unit}, averaged over patients; lower is better."]
    for model in sorted(metrics, key=rank):
        own = metrics[model]
        warnings = own.get("warnings", {})
        table.add_row(
            Text(model + "*" * ("sees_future" in own)),
            *(_glucose(own[f"{horizon}min"]["rmse"], unit) for horizon in horizons),
            _shown(own[lead]["coverage"], "{:.1f}%"),
            _caught(warnings),
            _shown(warnings.get("false_per_day"), "{:.2f}"),
        )
        if "sees_future" in own:
            notes.append(f"* {model} saw the future, so it is no forecast: {own['sees_future']}")
    return Group(table, *(Text(note, style="dim") for note in notes))


def _glucose(mg_dl: float | None, unit: str) -> str:
    return _shown(mg_dl and mg_dl / (MG_DL_PER_MMOL_L if unit == "mmol/L" else 1), "{:.2f}")


def _caught(warnings: Mapping[str, Any]) -> str:
    if not warnings:
        return "-"
    return f"{warnings['caught']} of {warnings['events']}" if warnings["events"] else "no lows"


def _shown(value: float | None, pattern: str) -> str:
    return "-" if value is None else pattern.format(value)
