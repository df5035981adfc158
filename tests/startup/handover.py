"""`dvc` and `glucast stage` as forks of one warm process, for the fixture `warm_commands`.

The real programs are started, and hand over their words, folder, variables and standard streams
before they import anything. So only the seconds of importing and of parsing twice are left out.

So does the fork server of a run that is to be killed. Any other run ends its own by its process id.
"""

import marshal
import os
import select
import socket
import sys
from importlib import import_module
from itertools import dropwhile

ADDRESS = "WARM_COMMANDS_SOCKET"
DVC_MODULES = (
    *("dvc.cli.parser", "dvc.repo.index", "dvc.repo.experiments", "dvc.schema", "dvc.stage.cache"),
    *("dvc.fs.dvc", "dvc_data.index", "networkx", "pygit2", "dulwich.porcelain", "ruamel.yaml"),
    "glucast.workspace.dvc_api",  # with which DVC parses each YAML text once
)
STAGES = ("ingest", "validate", "prepare", "train", "forecast", "evaluate", "report")
FORK_SERVER = "glucast.runs.forkserver"
STREAMS = (0, 1, 2)


def to_warm_process():
    """Does not return if this process is such a command."""
    path, *words = [*dropwhile(lambda word: word in ("-P", "-m"), sys.orig_argv[1:])] or [""]
    argv = [path.rpartition("/")[2], *words]
    is_command = argv[0] == "dvc" or argv[:2] == ["glucast", "stage"]
    is_doomed = argv[0] == FORK_SERVER and os.environ.get("FAULT", "").endswith("kill-run")
    if not (os.environ.get(ADDRESS) and (is_command or is_doomed)):
        return
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ[ADDRESS])
        socket.send_fds(connection, [b"!"], [*STREAMS, *map(int, words if is_doomed else ())])
        connection.sendall(marshal.dumps((argv, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        connection.shutdown(socket.SHUT_WR)
        os._exit((connection.recv(1) or b"\xff")[0])


def serve(listening):
    """Until standard input closes."""
    import gc
    import multiprocessing

    while select.select([sys.stdin, listening], [], [])[0] == [listening]:
        with listening.accept()[0] as connection, connection.makefile("rb") as request:
            streams = socket.recv_fds(connection, 1, len(STREAMS) + 1)[1]
            argv, folder, variables = marshal.loads(request.read())
            main = _load(argv) if argv[0] != FORK_SERVER else _fork_server(streams[-1])
            gc.freeze()
            job = (main, argv, folder, variables, streams[: len(STREAMS)], connection)
            multiprocessing.get_context("fork").Process(target=_work, args=job).start()
        for stream in streams:
            os.close(stream)


def _load(argv):
    if argv[0] == "dvc":
        for module in DVC_MODULES:
            import_module(module)
        return import_module("dvc.cli").main
    import_module(f"glucast.runs.stages.{argv[2]}")
    import_module("pyarrow.parquet")
    return import_module("glucast.cli.app").main


def _fork_server(pipe_to_the_run):
    from multiprocessing.connection import Connection

    for stage in STAGES:
        _load(["glucast", "stage", stage])
    server = import_module(FORK_SERVER)

    def main():
        sys.addaudithook(import_module("faults").strike)
        server.serve(Connection(pipe_to_the_run))

    return main


def _work(main, argv, folder, variables, streams, connection):
    for number, stream in zip(STREAMS, streams, strict=True):
        os.dup2(stream, number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update({"GLUCAST_CORES": "1"} | variables)
    sys.argv = argv
    try:
        status = main()
    except SystemExit as ending:
        status = ending.code
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(bytes([status or 0]))
