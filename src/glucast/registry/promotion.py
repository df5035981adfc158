"""Promoting and rolling back by hand."""

from collections.abc import Mapping
from typing import Any

from glucast.errors import CheckFailed, GlucastError
from glucast.registry.integrity import verify_revision
from glucast.registry.loading import load_version
from glucast.registry.revision import Revision
from glucast.registry.tags import Registry
from glucast.registry.text import shortened
from glucast.terminal import printable
from glucast.workspace.layout import Workspace
from glucast.workspace.results import commit_results


def commit_latest_run(workspace: Workspace, installed: Mapping[str, Any]) -> None:
    """Commit the working results, unless they are stale or were changed after the run.

    `installed` holds the fingerprint of each stage's code as it is now.
    """
    latest = Revision(workspace)
    latest.require_run()
    model = latest.settings.deployed_model
    faults = verify_revision(latest).faults
    if not faults:
        latest.model_folder(model)
        faults = [
            f"{stage}: its code or a library has changed since the run."
            for stage in latest.chain(model)
            if latest.fingerprint(stage) not in ({}, *installed.values())
        ]
    if faults:
        lines = ["Not promoted: these are not the results of a finished run.", *shortened(faults)]
        raise CheckFailed("\n  ".join(map(printable, lines)) + "\nRun `glucast run` first.")
    commit_results(workspace, f"Record the run of {model} for promotion")


def roll_back(workspace: Workspace, name: str | None, reason: str | None) -> str:
    """Promote again a version that was promoted before, with no gate. Gives a line to show."""
    registry = Registry(workspace.root)
    current = registry.promoted
    target = registry.named(name) if name else registry.previous
    if target is None:
        cause = f"no version was promoted before {current.name}" if current else "none is promoted"
        raise GlucastError(f"Nothing to roll back to: {cause}.")
    if target == current:
        return f"{target.name} ({target.model}) is the promoted version already."
    if not registry.was_promoted(target):
        raise GlucastError(
            f"{target.name} was never promoted. `glucast promote {target.name}` takes it "
            "through the gate."
        )
    load_version(workspace.root, target)  # better refused now than at the next forecast
    summary = f"Rolled back to {target.name} ({target.model})"
    summary += f" from {current.name}." if current else "."
    registry.promote(target, summary, action="rollback", reason=reason)
    return summary
