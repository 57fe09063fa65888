import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.numerics.newton import Evaluation, RootProblem, find_root
from jaxwave.numerics.roots import Bracket

GOAL = 1e-9


class Arctangent(RootProblem):
    """atan(x − root), on which plain Newton diverges, with each fault that a shot can have."""

    root: jax.Array
    jump: jax.Array
    hidden_bias: jax.Array
    slope_error: jax.Array

    def evaluate(self, x, tolerance):
        offset = x - self.root + self.hidden_bias * tolerance
        value = jnp.arctan(offset) + self.jump * jnp.sign(offset)
        correction = -value * (1 + offset**2) / self.slope_error
        return Evaluation(value > 0, correction, tolerance, jnp.array(False), jnp.ones(()), ())

    def size(self, x):
        return jnp.ones(())

    def goal(self, x):
        return jnp.asarray(GOAL)


@jax.jit
def solve(root, jump=0.0, hidden_bias=0.0, slope_error=1.0):
    problem = Arctangent(*map(jnp.asarray, (root, jump, hidden_bias, slope_error)))
    return find_root(problem, jnp.asarray(30.0), Bracket(*jnp.array([0, jnp.inf])), (), True)


def test_a_batch_of_distant_roots():
    roots = np.array([1e-3, 2.0, 29.0, 1e4])
    found = jax.vmap(solve)(roots)
    assert found.converged.all() and (found.error <= GOAL).all()
    assert (abs(found.value - roots) <= found.error).all()


def test_a_root_under_a_closed_domain_is_its_end():
    found = solve(-1.0, 0.0, 0.0, 1.0)
    assert found.converged and found.value == 0 and found.error == 0


def test_a_jump_is_not_called_a_root():
    found = solve(2.0, 0.5, 0.0, 1.0)
    assert found.jumps and not found.converged and abs(found.value - 2) < GOAL


def test_an_end_that_a_loose_evaluation_misplaced_is_dropped():
    for bias in (-300.0, 300.0):
        found = solve(29.99, 0.0, bias, 1.0)
        assert found.converged and abs(found.value - 29.99) < abs(bias) * GOAL


def test_the_error_allows_for_a_wrong_derivative():
    for slope_error in (0.6, 3.0, 10.0):
        found = solve(2.0, 0.0, 0.0, slope_error)
        assert found.converged and abs(found.value - 2) <= found.error <= GOAL
