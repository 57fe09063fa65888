"""Named models from the literature. They are ordinary Models."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxwave.model.model import Model

_LOGISTIC = "u*(1-u)"
_ALLEE = "u*(1-u)*(u-a)"
_DEGRADED = {"resident": "-kappa*u*w", "far_field": "nu"}


class Catalogue(Mapping[str, Model]):
    """Models from the literature, by name, each with default parameters.

    Example:
        >>> jw.catalogue["nagumo"]
        u_t = (u_x)_x + u*(1-u)*(u-a)
        u behind = 1
        nagumo, with a = 0.25
    """

    def __init__(self, *models: Model) -> None:
        self._models = {model.name: model for model in models}

    def __getitem__(self, name: str) -> Model:
        return self._models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"Catalogue({', '.join(self)})"


def _entry(
    name: str, diffusion: str, reaction: str, defaults: dict[str, float], **terms: Any
) -> Model:
    return Model.from_expressions(diffusion, reaction, parameters=defaults, name=name, **terms)


catalogue = Catalogue(
    _entry("fisher-kpp", "1", _LOGISTIC, {}),
    _entry("shifted-diffusion", "u+delta", _LOGISTIC, {"delta": 0.2}),
    _entry("porous-fisher", "u^m", "u*(1-u^n)", {"m": 1, "n": 1}),
    _entry("allee", "alpha*u+u^2", _ALLEE, {"alpha": 0.5, "a": 0.25}),
    _entry("hadeler-rothe", "1", "u*(1-u)*(1+b*u)", {"b": 4}),
    _entry("nagumo", "1", _ALLEE, {"a": 0.25}),
    _entry("fisher-stefan", "1", _LOGISTIC, {"kappa": 1}, stefan="kappa"),
    _entry("ecm-logistic", "1-w", _LOGISTIC, {"kappa": 10, "nu": 0.5}, **_DEGRADED),
    _entry("ecm-crowded", "1-w", "u*(1-u-w)", {"kappa": 10, "nu": 0.5}, **_DEGRADED),
    _entry(
        "differentiation",
        "1",
        "u*(1-u-lam*w)",
        {"lam": 0.5, "K": 1},
        resident="-lam*K*u*w",
        far_field="1",
    ),
    _entry(
        "haptotaxis",
        "1",
        _LOGISTIC,
        {"chi": 5, "kappa": 1, "nu": 1},
        taxis="chi*u*(1-u)",
        **_DEGRADED,
    ),
)
