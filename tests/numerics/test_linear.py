import re

import jax
import numpy as np
import pytest

from jaxwave.numerics.linear import solve_definite, solve_small

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("size", [2, 5])
def test_a_small_solve_pivots(size):
    matrix, right = RANDOM.normal(size=(size, size)), RANDOM.normal(size=size)
    np.fill_diagonal(matrix, 0)
    np.testing.assert_allclose(matrix @ jax.jit(solve_small)(matrix, right), right, atol=1e-12)


def test_a_cpu_never_sends_lapack_a_batch():
    factors, right = RANDOM.normal(size=(3, 4, 64, 99)), RANDOM.normal(size=(3, 4, 64))
    matrices = factors @ factors.mT
    batched = jax.jit(jax.vmap(jax.vmap(solve_definite)))
    found = np.einsum("abij,abj->abi", matrices, batched(matrices, right))
    np.testing.assert_allclose(found, right, atol=1e-10)
    text = jax.export.export(batched, platforms=["cpu"])(matrices, right).mlir_module()
    calls = re.findall(r"custom_call @lapack.* : \((tensor<\w+>)", text)
    assert calls and set(calls) == {"tensor<64x64xf64>"}
