"""All that a workspace's `flows/` and `tasks/` import. These names keep working in later releases.

docs/pipeline.md says what each does.
"""

from glucast.orchestration.gate import review_candidate
from glucast.orchestration.run import Run, StageCrashed, open_run
from glucast.orchestration.session import open_session
from glucast.orchestration.sources import update_patient
from glucast.orchestration.summary import markdown, print_results
from glucast.registry.decision import Decision
from glucast.settings.nightly import Site
from glucast.workspace.layout import Workspace
from glucast.workspace.raw import track_raw_data
from glucast.workspace.results import commit_results, push_results

__all__ = [
    "Decision",
    "Run",
    "Site",
    "StageCrashed",
    "Workspace",
    "commit_results",
    "markdown",
    "open_run",
    "open_session",
    "print_results",
    "push_results",
    "review_candidate",
    "track_raw_data",
    "update_patient",
]
