"""Keeping a run's results: a commit of the pipeline's own files, and a push of its data."""

from glucast.workspace.git import commit, git, succeeds
from glucast.workspace.layout import Workspace
from glucast.workspace.leftovers import clear_git_locks

# What it takes to repeat a run. None of it shows a person's readings.
RESULTS = (
    "params.yaml",
    "dvc.yaml",
    "dvc.lock",
    "flows",
    "tasks",
    "fingerprints",
    "data/raw.dvc",
    "reports/metrics.json",
    "reports/plots",
    "reports/run.json",
    ".gitignore",
    ".dvcignore",
    ".dvc/config",
)
_LAST_PUSH = "refs/glucast/pushed"


def commit_results(workspace: Workspace, message: str) -> str | None:
    """Commit the results, and nothing else the user has changed. Gives the commit, if any."""
    clear_git_locks(workspace)
    present = [name for name in RESULTS if (workspace.root / name).exists()]
    return commit(workspace.root, message, present)


def push_results(workspace: Workspace) -> int | None:
    """Push to the default DVC remote. Gives the number of files sent, or None with no remote."""
    from glucast.workspace.pipeline import open_repo

    root = workspace.root
    # Versions made while the remote was out of reach go along too.
    pushed_before = succeeds(root, "rev-parse", "--verify", _LAST_PUSH)
    newer = ("--no-merged", _LAST_PUSH) if pushed_before else ()
    tags = git(root, "tag", "--list", "*@v*", *newer).split()
    with open_repo(workspace) as repo:
        default, remotes = repo.config["core"].get("remote"), dict(repo.config["remote"])
    if not default:
        return None
    # Left alone, DVC would push each tag to the remote of its own day, or nowhere.
    with open_repo(workspace, {"core": {"remote": default}, "remote": remotes}) as repo:
        sent: int = repo.push(revs=tags or None, run_cache=True)
    git(root, "update-ref", _LAST_PUSH, "HEAD")
    return sent
