"""Breaking a stage in the middle of a write, if FAULT is "<stage> <action>".

It leaves the package's code, and so the fingerprints, as they are.
"""

import os
import signal
import time

IN_A_FORK = "FAULT_IN_A_FORK"  # set for a process whose forks may be given a FAULT

if "FAULT" in os.environ:
    os.environ.setdefault("FAULT_RUN_PID", str(os.getpid()))


def strike(event, _):
    if event != "os.rename" or "FAULT" not in os.environ:
        return
    from pathlib import Path

    stage, action = os.environ["FAULT"].split()
    tries = Path(os.environ["FAULT_TRIES"])
    if os.environ.get("DVC_STAGE") != stage or (action.endswith("-once") and tries.exists()):
        return
    with tries.open("a") as file:
        file.write("try\n")
    if action == "raise":
        raise RuntimeError("a fault for the test")
    if action == "edit-once":
        params = Path("params.yaml")
        params.write_text(params.read_text().replace("\nseed: 0", "\nseed: 1"))
        return
    if action == "die-once":
        os.kill(os.getpid(), signal.SIGKILL)
    ending = {"kill-run": signal.SIGKILL, "interrupt-run": signal.SIGINT}[action]
    os.kill(int(os.environ["FAULT_RUN_PID"]), ending)
    time.sleep(600)  # still at work, unless something ends it
