"""A Prefect server on a socket that it is handed. It ends when its standard input closes."""

import gc
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from glucast.files import replacing, write_bytes

_SHUTDOWN_S = 5


def serve(listening: socket.socket, with_scheduler: bool) -> None:
    started = threading.Event()
    threading.Thread(target=_end_with_parent, args=(started,), daemon=True).start()
    _provide_database(Path(os.environ["PREFECT_HOME"], "prefect.db"))

    gc.disable()  # it would slow the imports by a quarter
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not with_scheduler)
    gc.freeze()
    gc.enable()
    started.set()
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listening])


def _end_with_parent(started: threading.Event) -> None:
    os.read(0, 1)
    if started.is_set():
        os.kill(os.getpid(), signal.SIGTERM)  # lets it store the last events
        time.sleep(_SHUTDOWN_S)
    os.killpg(0, signal.SIGKILL)


def _provide_database(path: Path) -> None:
    """Put an empty database in place, whole, from a copy that is kept for each user.

    Prefect's migrations take ten seconds, and a kill halfway through leaves a broken file.
    """
    if path.exists():
        return
    blank = user_cache_path("glucast") / f"prefect-{version('prefect')}.db"
    if blank.exists():
        write_bytes(path, blank.read_bytes())
        return
    with tempfile.TemporaryDirectory() as home, replacing(path) as scratch:
        upgrade = [sys.executable, "-P", "-m", "prefect", "server", "database", "upgrade", "--yes"]
        variables = {name: value for name, value in os.environ.items() if "DATABASE" not in name}
        subprocess.run(upgrade, env=variables | {"PREFECT_HOME": home}, check=True)
        with closing(sqlite3.connect(Path(home, "prefect.db"))) as database:
            database.execute("VACUUM INTO ?", [str(scratch)])
        with suppress(OSError):  # a read-only home only costs time
            write_bytes(blank, scratch.read_bytes())


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), with_scheduler=sys.argv[2] == "scheduler")
