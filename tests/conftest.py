import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep the command line's compilation cache out of the user's home."""
    os.environ["JAXWAVE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
