"""One writer at a time in a workspace. The system frees the lock when its holder dies."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from glucast.workspace.layout import Workspace


@contextmanager
def exclusive(workspace: Workspace) -> Iterator[None]:
    """Wait for any other run to end, then keep the others out. May be nested in one process."""
    workspace.state.mkdir(exist_ok=True)
    lock = FileLock(workspace.state / "run.lock", thread_local=False, is_singleton=True)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print("Another run is at work in this workspace. Waiting for it to end.", file=sys.stderr)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
