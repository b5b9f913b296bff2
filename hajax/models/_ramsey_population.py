"""A synthetic population for the Ramsey economies, in place of the source's survey data."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import hajax

# Of three normal factors, for skill, shares and bonds. They give the correlations of Table 3.
_CORRELATION = np.array([[1.0, 0.73, 0.60], [0.73, 1.0, 0.80], [0.60, 0.80, 1.0]])
_BONDS_SKEW = 1.44


def at_rest(model: Any, skill: Any, income: Any, pareto: Any, Xi: Any) -> dict[str, Any]:
    """A household's choices and multipliers if nothing moves. `income` is what it does not earn."""
    nu, g, wage = model.nu, model.g, (1 - model.tax_labour) * (1 - 1 / model.Phi) * skill

    def newton(_: Array, log_c: Array) -> Array:
        c, earnings = jnp.exp(log_c), wage ** (1 + 1 / g) * jnp.exp(-nu / g * log_c)
        return log_c - (c - earnings - income) / (c + nu / g * earnings)

    alone = wage ** ((1 + g) / (nu + g))
    c = jnp.exp(jax.lax.fori_loop(0, 20, newton, jnp.log(alone + jnp.maximum(income, 0))))
    U, n = c**-nu, (wage * c**-nu) ** (1 / g)
    ratio = nu * n / (g * c)
    v = (Xi - pareto * U + ratio * (skill * Xi - pareto * n**g)) / (1 + ratio * wage)
    phi = (skill * Xi - v * wage - pareto * n**g) / (g * n ** (g - 1))
    return {"c": c, "n": n, "labour": skill * n, "v": v, "from_wage": (phi * U - v * n) * skill}


def synthetic_population(model: Any) -> "hajax.small_noise.Population":
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    factors = (
        np.array(list(itertools.product(nodes, repeat=3))) @ np.linalg.cholesky(_CORRELATION).T
    )
    mass = np.prod(list(itertools.product(weights / weights.sum(), repeat=3)), axis=1)

    def lognormal(logs: Float[Array, " types"]) -> Float[Array, " types"]:
        return jnp.exp(logs) / (mass @ jnp.exp(logs))

    skill = lognormal(model.spread_skill * factors[:, 0])
    shares = lognormal(model.spread_shares * factors[:, 1])
    claims = lognormal(_BONDS_SKEW * factors[:, 2]) - 1
    W = 1 - 1 / model.Phi
    claims *= model.spread_bonds * W / jnp.sqrt(mass @ claims**2)  # for each unit of output

    def households(N: Array, pareto: Any, Xi: Any) -> dict[str, Any]:
        dividends = (1 - W) * (model.tax_dividends + (1 - model.tax_dividends) * shares)
        income = N * (model.tax_labour * W + dividends + (1 - model.beta) * claims)
        return at_rest(model, skill, income - model.spending, pareto, Xi)

    (N,) = _root(lambda N: mass @ households(N, 1.0, 1.0)["labour"] - N, jnp.ones(1))

    def gains(unknowns: Float[Array, " 4"]) -> Float[Array, " 4"]:
        """From a higher transfer, dividend, payoff or wage. The given taxes must be optimal."""
        rest = households(N, lognormal(factors @ unknowns[:3]), unknowns[3])
        v = rest["v"]
        return jnp.stack([v, v * shares, v * claims, rest["from_wage"]]) @ mass

    # Weights near the inverse of marginal utility make the planner content with who has what.
    log_c = jnp.log(households(N, 1.0, 1.0)["c"])
    loadings = model.nu * np.linalg.solve(_CORRELATION, factors.T * mass) @ log_c / 2
    unknowns = _root(gains, jnp.append(loadings, 1.0))
    states = {"b": N * claims, "skill": jnp.log(skill), "shares": shares}
    return hajax.small_noise.Population(
        states | {"pareto": lognormal(factors @ unknowns[:3])}, mass
    )


def _root(function: Callable[[Array], Array], start: Float[Array, " n"]) -> Float[Array, " n"]:
    """Damped Newton steps, or NaN. A ridge lets equations repeat, as when all hold equal shares."""

    def step(_: Array, x: Array) -> Array:
        slopes = jax.jacfwd(function)(x)
        move = slopes.T @ jnp.linalg.solve(slopes @ slopes.T + 1e-9 * jnp.eye(len(x)), function(x))
        return x - move / jnp.sqrt(1 + 4 * move @ move)

    root = jax.lax.fori_loop(0, 40, step, start)
    return root * jnp.where(jnp.abs(function(root)).max() < 1e-9, 1.0, jnp.nan)
