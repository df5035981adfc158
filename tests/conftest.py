import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the real `data/` and `exports/`."""
    folder = os.environ.get("GLUCAST_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("set GLUCAST_SHARED to a folder with the real data sets")
    return Path(folder)
