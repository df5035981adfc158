"""Running DVC's command line in a workspace, whether or not this environment is activated."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from glucast.errors import GlucastError
from glucast.workspace import git


class DvcError(GlucastError):
    """DVC refused a command. The message is DVC's own."""


def environment() -> dict[str, str]:
    """The environment in which a stage's command finds this very glucast."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    return git.environment() | {"PATH": path}


def dvc(root: Path, *words: str) -> str:
    """What the command printed."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", "dvc", "--wait-for-lock", *words],
        cwd=root,
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise DvcError(f"{root}: dvc {words[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout
