from math import sqrt

import jax
import numpy as np
import pytest
from reference import slow_but

import jaxwave as jw

# Each model, points on both sides of its transition, and the derivative of its exact speed.
EXACT = {
    "hadeler-rothe": ("b", [0.5, 1.99, 2.01, 9], lambda b: max(b - 2, 0) / (2 * b) ** 1.5),
    "shifted-diffusion": ("delta", [0.05, 0.49, 0.51, 3], lambda d: 1 / sqrt(max(d, 0.5))),
    "nagumo": ("a", [0.1, 0.5, 0.8], lambda a: -sqrt(2)),
}
POINTS = {
    "ecm-crowded": [[1.2, 0.5], [1.4, 0.5], [300, 0.9]],
    "fisher-stefan": [[-0.6], [0.3], [200]],
    "haptotaxis": [[0.5, 1, 1], [5, 5, 1]],
    "ecm-logistic": [[3.5, 0.5], [4.5, 0.5], [1000, 0.25]],
    "differentiation": [[0.2, 1], [0.9, 1], [3, 0.5]],
    "porous-fisher": [[0.3, 2], [4, 0.7]],
}


@pytest.mark.parametrize("name", slow_but(EXACT, ["hadeler-rothe"]))
def test_derivatives_of_exact_speeds(name):
    parameter, values, slope = EXACT[name]
    gradient = jax.grad(lambda value: jw.speed(jw.catalogue[name], {parameter: value}).speed)
    found = jax.jit(jax.vmap(gradient))(np.array(values))
    np.testing.assert_allclose(found, [slope(value) for value in values], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", slow_but(POINTS, ["ecm-crowded"]))
def test_finite_differences(name):
    model = jw.catalogue[name]

    def speed(point):
        parameters = dict(zip(model.defaults, point, strict=True))
        return (jw.speed(model, parameters, tolerance=1e-11).speed,) * 2

    compiled = jax.jit(jax.jacfwd(speed, has_aux=True))

    def both(point):
        return jax.device_get(compiled(point))

    for point in np.array(POINTS[name], dtype=float):
        gradient, value = both(point)
        for index, step in enumerate(1e-3 * np.diag(point)):
            near, far = (both(point + k * step)[1] - both(point - k * step)[1] for k in (1, 2))
            slope = (8 * near - far) / (12 * step[index])
            assert gradient[index] == pytest.approx(slope, rel=1e-6, abs=1e-8 * abs(value)), point


@pytest.mark.slow
@pytest.mark.parametrize("written", ["typed", "callable"])
def test_a_jump_that_moves_with_the_parameter(switched, written):
    gradient = jax.jit(jax.grad(lambda a: jw.speed(switched[written], {"a": a}).speed))
    assert gradient(0.3) == pytest.approx(-0.5 / 0.21**1.5, rel=1e-6)
