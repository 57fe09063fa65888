import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "imports",
    [
        "import jax, jaxwave",
        "import jaxwave; assert 'jax' not in sys.modules; importlib.util.find_spec('jax')",
    ],
)
def test_float64_is_on_whichever_is_imported_first(imports):
    check = "import jax.numpy as jnp; print(jnp.result_type(float))"
    program = f"import importlib.util, sys; {imports}; {check}"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "float64\n"
