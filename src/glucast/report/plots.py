"""The tables behind `dvc plots`. They go into git, so they hold cohort figures only."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from glucast.report.metrics import Scores, main_horizons


def plot_tables(scores: Mapping[str, Scores], deployed: str) -> dict[str, str]:
    """CSV text by file name. DVC gives each revision a colour, so a curve shows one model."""
    own = scores[deployed]
    lead = [f"{horizon}min" for horizon in main_horizons(own["horizons"])[:1]]
    warnings = own["warnings"] or {"curve": [], "calibration": []}
    by_model = (
        {"model": _label(model, scores[model]), **scores[model]["horizons"][key]}
        for model in scores
        for key in lead
    )
    by_horizon = ({"horizon_min": key[:-3], **row} for key, row in own["horizons"].items())
    label = _label(deployed, own)
    return {
        "models.csv": _table(label, by_model, ("rmse",)),
        "horizons.csv": _table(label, by_horizon, ("horizon_min", "rmse", "coverage", "width")),
        "warnings.csv": _table(label, warnings["curve"], ("false_per_day", "caught_pct")),
        "calibration.csv": _table(
            label, warnings["calibration"], ("predicted_pct", "observed_pct")
        ),
    }


def _label(model: str, scores: Scores) -> str:
    return f"{model} (saw the future)" if scores["model"]["sees_future"] else model


def _table(model: str, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["model", *columns])
    for row in rows:
        values = [row[column] for column in columns]
        if None not in values:
            shown = (round(value, 2) if isinstance(value, float) else value for value in values)
            writer.writerow([row.get("model", model), *shown])
    return text.getvalue()
