"""Running git in a workspace, also on a machine where git has no user name."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from glucast.errors import GlucastError

FALLBACK_IDENTITY = {"name": "glucast", "email": "glucast@localhost"}

# A git hook exports these, and they would point every command at the hook's own repository.
_REDIRECTS = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_PREFIX")


class GitError(GlucastError):
    """git refused a command. The message is git's own."""


def git_bytes(root: Path, *words: str, stdin: bytes = b"") -> bytes:
    """What the command printed, unchanged."""
    writes_history = words[0] in ("commit", "commit-tree", "tag", "notes")
    done = _run(root, words, identity(root) if writes_history else {}, stdin)
    if done.returncode:
        cause = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise GitError(f"{root}: git {words[0]} failed: {cause}")
    return done.stdout


def git(root: Path, *words: str) -> str:
    """What the command printed, without the last line break."""
    return git_bytes(root, *words).decode(errors="replace").removesuffix("\n")


def succeeds(root: Path, *words: str) -> bool:
    return _run(root, words, {}).returncode == 0


def commit(root: Path, message: str, paths: Sequence[str] = (".",)) -> str | None:
    """Commit the changes under `paths`, and no others. Gives the new commit, if there is one."""
    git(root, "add", "--all", "--", *paths)
    changed = git_bytes(root, "diff", "--cached", "--name-only", "--no-renames", "-z", "--", *paths)
    if not changed:
        return None
    names = b"".join(b":(top,literal)" + name + b"\0" for name in changed.split(b"\0")[:-1])
    options = ("--quiet", "--pathspec-from-file=-", "--pathspec-file-nul")
    git_bytes(root, "commit", "--message", message, *options, stdin=names)
    return git(root, "rev-parse", "HEAD")


def identity(root: Path) -> dict[str, str]:
    """Environment variables that fill in whatever git does not know about its user."""
    return {
        variable: os.environ.get(variable) or fallback
        for key, fallback in FALLBACK_IDENTITY.items()
        if not _run(root, ("config", f"user.{key}"), {}).stdout.strip()
        for variable in (f"GIT_AUTHOR_{key.upper()}", f"GIT_COMMITTER_{key.upper()}")
    }


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in _REDIRECTS}


def _run(
    root: Path, words: Sequence[str], variables: dict[str, str], stdin: bytes = b""
) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(
            ["git", "-C", root, *words],
            env=environment() | variables,
            input=stdin,
            capture_output=True,
        )
    except FileNotFoundError:
        raise GitError("git is not installed, and a workspace needs it.") from None
