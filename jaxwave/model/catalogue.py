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
    return Model.from_expressions(
        diffusion, reaction, rear=1, parameters=defaults, name=name, **terms
    )


def _system(name: str, equations: str, ahead: dict[str, Any], **defaults: float) -> Model:
    return Model.from_equations(equations, ahead=ahead, parameters=defaults, name=name)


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
    _system(
        "competition",
        "u_t = u_xx + u(1-u-a v); v_t = d v_xx + r v(1-v-b u)",
        {"v": 1},
        a=0.9,
        b=5,
        d=1,
        r=1,
    ),
    _system(
        "epidemic",
        "I_t = D I_xx + beta S I - gamma I; S_t = -beta S I",
        {"S": "S0"},
        D=1,
        beta=1,
        gamma=0.5,
        S0=1,
    ),
    _system(
        "predator-prey",
        "u_t = u_xx + u(b h - 1); w_t = w(1-w) - u h; h = 1 - exp(-k w)",
        {"w": 1},
        b=1.5,
        k=5,
    ),
    _system("go-or-grow", "u_t = u_xx + k2 w - k1 u; w_t = w(1-u-w) - k2 w + k1 u", {}, k1=1, k2=1),
    _system(
        "chemotaxis", "u_t = u_xx - (chi u v_x)_x + u(1-u); v_t = d v_xx + u - v", {}, chi=0.5, d=1
    ),
    _system(
        "flame",
        "T_t = T_xx + R; Y_t = Y_xx/Le - R; R = beta^2/(2 Le) * T^2 Y exp(-beta(1-T))",
        {"Y": 1},
        beta=6,
        Le=2,
    ),
    _system(
        "fitzhugh-nagumo",
        "u_t = u_xx + u(1-u)(u-a) - w; w_t = epsilon(u - gamma w)",
        {},
        a=0.167095,
        epsilon=0.0021398784312,
        gamma=0.5,
    ),
)
