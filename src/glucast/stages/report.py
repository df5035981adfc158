"""Write the headline metrics, the tables for `dvc plots`, and the report."""

from html import escape

from glucast.evaluation.scores import FORMAT_VERSION
from glucast.files import check_version, read_json, write_text
from glucast.report.metrics import headline_metrics, metrics_text
from glucast.report.plots import plot_tables
from glucast.workspace.layout import Workspace


def run(workspace: Workspace) -> None:
    settings = workspace.settings()
    scores = {model: read_json(workspace.scores(model)) for model in settings.pipeline.models}
    for model, own in scores.items():
        check_version(own, FORMAT_VERSION, workspace.scores(model))
    deployed = settings.deployed_model if settings.deployed_model in scores else list(scores)[-1]

    metrics = metrics_text(headline_metrics(scores))
    write_text(workspace.reports / "metrics.json", metrics)
    for name, table in plot_tables(scores, deployed).items():
        write_text(workspace.reports / "plots" / name, table)
    write_text(workspace.reports / "index.html", f"<!doctype html><pre>{escape(metrics)}</pre>")
