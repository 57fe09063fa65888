"""The spellings of a derivative. A term is a function of the densities, so it may hold none."""

import re
from collections.abc import Collection

ADVICE = (
    "is a derivative, and a term depends on the densities alone: the diffusion is D in "
    "(D u_x)_x, and the taxis is χ in the flux χ w_x"
)
_ORDER = r"(?:\s*\^\W?[0-9]\W?|[0-9])?"
_OVER = r"\s*(?:/|\}\s*\{)\s*"
# In keyboard form, with V for any variable.
_SPELLINGS = (
    r"[∂∇]\S*|\\(?:partial|nabla|d?dot)(?![A-Za-z])",
    r"\w*[\w)](?:'+|\^\{?'+\}?)",
    rf"\bd{_ORDER}\s*V?{_OVER}d\s*[xt]\b|\bd{_ORDER}\s*V{_OVER}d\s*[zξ]\b",
    r"(?<=[)\]}])_[xt]+\b|\bV(?:_\{,[xt]+\}|[ₓₜ]+)",
    r"\b(?:D|Dt|diff|Derivative)\s*[(\[]\s*V\s*,",
    r"\b(?i:diff|grad|gradient|laplacian|del2)\s*[(\[]\s*V\b",
)


def _any_of(variables: Collection[str]) -> str:
    return f"(?:{'|'.join(map(re.escape, variables)) or 'u'})"


def find_derivative(typed: str, variables: Collection[str]) -> re.Match[str] | None:
    """The first derivative in the text that could not be a name, such as u' or du/dx."""
    return re.search("|".join(_SPELLINGS).replace("V", _any_of(variables)), typed)


def is_derivative(name: str, variables: Collection[str]) -> bool:
    """Whether a name is that of a derivative in x, such as u_x or w_xx."""
    return bool(re.fullmatch(f"{_any_of(variables)}_t*x[xt]*", name))


def may_be_derivative(name: str, variables: Collection[str]) -> bool:
    """Whether a name could be a derivative as well as a parameter: u_t is often a threshold."""
    forms = "V_?(x+|t+|yy|zz)|V_[yz]|d2?V_?d[xt]2?|[Dd]V[Dd][xt]".replace("V", _any_of(variables))
    return name == "Delta" or bool(re.fullmatch(forms, name))
