"""Each Python that a test starts loads this first: conftest puts its folder on PYTHONPATH."""

import gc
import os
import sys

import faults
import handover

gc.set_threshold(100_000)  # as the command has it, which saves a quarter of each import
handover.to_warm_process()
if "FAULT" in os.environ or faults.IN_A_FORK in os.environ:  # the hook slows all of Python
    sys.addaudithook(faults.strike)
