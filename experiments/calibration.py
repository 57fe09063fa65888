"""Recover a diffusivity and a degradation rate from noisy synthetic speeds, by gradient.

Speeds are "measured" at several matrix densities. Gauss–Newton, on the exact Jacobian, gives the
estimate and its covariance; fits to fresh noise show whether that covariance is honest.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxwave as jw
from experiments.common import main
from jaxwave.plot import line, new_figure

MODEL = jw.Model.from_expressions("d*(1-w)", "u*(1-u-w)", resident="-kappa*u*w", far_field="nu")
TRUTH = np.array([1.5, 8.0])
GUESS = np.array([1.0, 20.0])
DENSITIES = np.linspace(0.1, 0.9, 9)
NOISE = 0.02
# The 95% point of χ² with two degrees of freedom.
CONFIDENCE = -2 * np.log(0.05)


def log_speed(logs, nu):
    d, kappa = jnp.exp(logs)
    value = jnp.log(jw.speed(MODEL, {"d": d, "kappa": kappa, "nu": nu}).speed)
    return value, value


@jax.jit
def linearise(logs):
    """The Jacobian of the log speeds in the log parameters, and the log speeds."""
    return jax.vmap(jax.jacfwd(log_speed, has_aux=True), (None, 0))(logs, DENSITIES)


def fit(observed):
    logs = np.log(GUESS)
    for _ in range(30):
        jacobian, predicted = map(np.asarray, linearise(logs))
        step = np.linalg.lstsq(jacobian, observed - predicted)[0]
        logs = logs + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-5:
            return logs, NOISE**2 * np.linalg.inv(jacobian.T @ jacobian)
    raise RuntimeError("the fit did not converge")


def run(quick):
    exact = np.asarray(linearise(np.log(TRUTH))[1])
    noise = np.random.default_rng(0).normal(0, NOISE, (10 if quick else 300, len(DENSITIES)))
    logs, covariances = map(np.array, zip(*(fit(exact + draw) for draw in noise), strict=True))
    misses = logs - np.log(TRUTH)
    covered = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariances), misses) < CONFIDENCE
    estimates = np.exp(logs)
    errors = estimates * np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    observed, fitted = np.exp(exact + noise[0]), np.exp(linearise(logs[0])[1])

    figure, (left, right) = new_figure(1, 2, size=(4.6, 3.9))
    left.errorbar(DENSITIES, observed, NOISE * observed, fmt="ko", ms=4, label="data, 2% noise")
    left.plot(DENSITIES, fitted, **line(1), label="fit")
    (d, kappa), (d_error, kappa_error) = estimates[0], errors[0]
    left.set(xlabel="matrix density ahead, ν", ylabel="speed c")
    left.set_title(f"d = {d:.2f} ± {d_error:.2f}, κ = {kappa:.1f} ± {kappa_error:.1f}")
    left.legend(frameon=False)
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(CONFIDENCE) * np.array([np.cos(angle), np.sin(angle)])
    region = np.exp(logs[0][:, None] + np.linalg.cholesky(covariances[0]) @ circle)
    right.plot(*estimates.T, ".", color="0.65", markersize=3, label="fits to fresh noise")
    right.plot(*region, **line(1), label="95% region of the fit at left")
    right.plot(*TRUTH, "k*", markersize=11, label="truth")
    right.set(xlabel="diffusivity d", ylabel="degradation rate κ")
    right.set_title(f"{covered.sum()} of {len(covered)} regions hold the truth")
    right.locator_params(axis="x", nbins=5)
    right.legend(frameon=False, fontsize="small")
    fits = {"d": estimates[:, 0], "d_error": errors[:, 0]}
    fits |= {"kappa": estimates[:, 1], "kappa_error": errors[:, 1], "covered": covered}
    return figure, {"data": {"nu": DENSITIES, "observed": observed, "fitted": fitted}, "fits": fits}


if __name__ == "__main__":
    main(run)
