import os

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    """Compilation is most of the default run, so it is made quick. `-m slow` compiles in full."""
    if config.option.markexpr == "not slow" and "XLA_FLAGS" not in os.environ:
        flags = "--xla_backend_optimization_level=0"
        if jax.__version_info__ < (0, 11):
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ["XLA_FLAGS"] = flags


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep the command line's compilation cache out of the user's home."""
    os.environ["JAXWAVE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
