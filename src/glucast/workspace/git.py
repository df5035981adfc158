"""Running git in a workspace, also on a machine where git has no user name."""

import os
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.errors import GlucastError

FALLBACK_IDENTITY = {"name": "glucast", "email": "glucast@localhost"}

# A git hook exports these, and they would point every command at the hook's own repository.
_REDIRECTS = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_PREFIX")
# The commands that take git's locks, or need its user's name
_WRITING = ("add", "commit", "commit-tree", "fetch", "merge", "restore", "tag", "update-ref")
_LOCK_WAIT_S = 10
_ABANDONED_AFTER_S = 3600


class GitError(GlucastError):
    """git refused a command. The message is git's own."""


def git_bytes(
    root: Path, *words: str, stdin: bytes = b"", variables: Mapping[str, str] | None = None
) -> bytes:
    """What the command printed, unchanged."""
    if words[0] in _WRITING and "--list" not in words:
        with _writing(root):
            done = _run(root, words, identity(root) | dict(variables or {}), stdin)
    else:
        done = _run(root, words, dict(variables or {}), stdin)
    if done.returncode:
        cause = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise GitError(f"{root}: git {words[0]} failed: {cause}")
    return done.stdout


def git(root: Path, *words: str) -> str:
    """What the command printed, without the last line break."""
    return git_bytes(root, *words).decode(errors="replace").removesuffix("\n")


def succeeds(root: Path, *words: str) -> bool:
    return _run(root, words, {}).returncode == 0


def remarks(root: Path, *words: str) -> str | None:
    """Give what the command printed to standard error, or None if it failed."""
    done = _run(root, words, {})
    return None if done.returncode else done.stderr.decode(errors="replace")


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


def merge_texts(yours: str, base: str, new: str) -> tuple[str, bool]:
    """Merge three ways, and say whether it was clean. If not, the text has conflict marks."""
    with TemporaryDirectory() as folder:
        for name, text in (("yours", yours), ("base", base), ("new", new)):
            Path(folder, name).write_text(text, "utf-8")
        done = _run(Path(folder), ("merge-file", "--stdout", "yours", "base", "new"), {})
    return done.stdout.decode(), done.returncode == 0


def identity(root: Path) -> dict[str, str]:
    """Give variables that fill in whatever git does not know about its user."""
    listed = _run(root, ("config", "--null", "--get-regexp", r"^user\."), {}).stdout
    known = dict(entry.partition(b"\n")[::2] for entry in listed.split(b"\0"))
    return {
        variable: os.environ.get(variable) or fallback
        for key, fallback in FALLBACK_IDENTITY.items()
        if not known.get(f"user.{key}".encode(), b"").strip()
        for variable in (f"GIT_AUTHOR_{key.upper()}", f"GIT_COMMITTER_{key.upper()}")
    }


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in _REDIRECTS}


@contextmanager
def _writing(root: Path) -> Iterator[None]:
    """Wait for others' locks, and leave a mark, so that a lock of ours is known after a kill."""
    folders = git(root, "rev-parse", "--path-format=absolute", "--git-dir", "--git-common-dir")
    private, common = map(Path, folders.splitlines())
    mark = private / "glucast-writing"
    for lock in (*private.glob("*.lock"), *common.glob("refs/**/*.lock")):
        with suppress(FileNotFoundError):
            if _is_abandoned(lock, mark):
                lock.unlink()
    deadline = time.monotonic() + _LOCK_WAIT_S
    while (private / "index.lock").exists() and time.monotonic() < deadline:
        time.sleep(0.1)  # if it stays, git names it
    mark.touch()
    try:
        yield
    finally:
        mark.unlink(missing_ok=True)


def _is_abandoned(lock: Path, mark: Path) -> bool:
    """Say whether no process holds the lock, and it is a killed glucast's or is stale."""
    made = lock.stat().st_mtime
    is_ours = mark.exists() and 0 <= made - mark.stat().st_mtime < _LOCK_WAIT_S
    if not is_ours and time.time() - made < _ABANDONED_AFTER_S:
        return False
    import psutil

    for process in psutil.process_iter(["name", "cwd", "open_files"]):
        name, cwd, files = (process.info[key] for key in ("name", "cwd", "open_files"))
        is_git_here = (name or "").startswith("git") and cwd and lock.is_relative_to(cwd)
        if is_git_here or any(file.path == str(lock) for file in files or ()):
            return False
    return True


def _run(
    root: Path, words: Sequence[str], variables: dict[str, str], stdin: bytes = b""
) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(
            ["git", "-C", root, *words],
            env=environment() | {"GIT_OPTIONAL_LOCKS": "0"} | variables,
            input=stdin,
            capture_output=True,
        )
    except FileNotFoundError:
        raise GitError("git is not installed, and a workspace needs it.") from None
