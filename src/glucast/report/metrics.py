"""`metrics.json`: the headline figures, short enough to read in a pull request."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

Scores = Mapping[str, Any]  # one model's file from the evaluate stage
Metrics = Mapping[str, Mapping[str, Any]]

HORIZON_DIGITS = {
    "rmse": 2,
    "mae": 2,
    "mard": 2,
    "clarke_a": 1,
    "time_lag_min": 1,
    "coverage": 1,
    "width": 1,
    "n": 0,
}
WARNING_DIGITS = {
    "events": 0,
    "caught": 0,
    "caught_pct": 1,
    "false_per_day": 2,
    "median_lead_min": 1,
}


def headline_metrics(scores: Mapping[str, Scores]) -> Metrics:
    return {model: _headline(own) for model, own in scores.items()}


def metrics_text(metrics: Metrics) -> str:
    """JSON with one line for each horizon, so that a diff shows a model's figures together."""
    models = []
    for model, parts in metrics.items():
        lines = [f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in parts.items()]
        models.append(f"  {json.dumps(model)}: {{\n" + ",\n".join(lines) + "\n  }")
    return "{\n" + ",\n".join(models) + "\n}\n"


def horizons_of(figures: Iterable[str]) -> list[int]:
    """The horizons among keys such as "30min"."""
    return [int(key[:-3]) for key in figures if key.endswith("min") and key[:-3].isdigit()]


def main_horizons(by_horizon: Mapping[str, Any]) -> list[int]:
    """The one or two horizons to lead with: the scored ones nearest to 30 and to 60 minutes."""
    every = horizons_of(by_horizon)
    scored = [horizon for horizon in every if by_horizon[f"{horizon}min"]["n"]] or every
    if not scored:
        return []
    return sorted({min(scored, key=lambda h: abs(h - usual)) for usual in (30, 60)})


def _headline(scores: Scores) -> dict[str, Any]:
    headline: dict[str, Any] = {}
    if seen := scores["model"]["sees_future"]:
        headline["sees_future"] = "; ".join(seen)  # DVC shows text, and drops lists
    for key, figures in scores["horizons"].items():
        headline[key] = _rounded(figures | {"clarke_a": figures["clarke"]["A"]}, HORIZON_DIGITS)
    if scores["warnings"]:
        warnings = _rounded(scores["warnings"], WARNING_DIGITS)
        headline["warnings"] = {key: value for key, value in warnings.items() if value is not None}
    return headline


def _rounded(figures: Mapping[str, Any], digits: Mapping[str, int]) -> dict[str, Any]:
    return {key: figures[key] and round(figures[key], places) for key, places in digits.items()}
