"""Turning on float64 in JAX without importing it, which takes a second or more.

The command line must be ready for Ctrl-C before that import starts. JAX's environment variable
would serve, but would also change every program that this process starts.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def use_float64() -> None:
    """Now if JAX is imported, and otherwise as the last step of its import."""
    if "jax" in sys.modules:
        import jax

        jax.config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _JaxFinder())


class _JaxFinder:
    """Finds JAX as the other finders do, and adds that step to its loader."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        others = (each for each in sys.meta_path if not isinstance(each, _JaxFinder))
        spec: Any = next(filter(None, (each.find_spec(name, path) for each in others)), None)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_in_float64(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:  # A bundled program has one loader for all modules.
                    use_float64()

            spec.loader.exec_module = execute_in_float64
        return spec
