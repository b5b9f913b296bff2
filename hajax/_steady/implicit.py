"""Derivatives of the steady state, from its equations and not from the search that found it.

Each function here returns a solution that it is given. Only its derivative does any work, and
that calls the function again, so derivatives of every order and in both modes follow.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._model.economy import Economy
from hajax._numerics.linear import Factored, resolvent
from hajax._steady.distribution import Weights, deflated_push, imbalance
from hajax._steady.local import Households, Policy
from hajax._steady.policies import stationary_response

Unknowns = Float[Array, " aggregates+calibrated"]
Stationary = tuple[Policy, Weights] | None  # None in an economy without households


def unpack(economy: Economy, unknowns: Unknowns) -> tuple[Economy, Float[Array, " n_X"]]:
    """The calibrated economy and its vector X."""
    n = len(economy.layout.aggregates)
    return economy.calibrate(unknowns[n:]), economy.at_rest(unknowns[:n])


@jax.custom_jvp
def _stationary(households: Households, solution: tuple[Policy, Weights]) -> tuple[Policy, Weights]:
    return solution


@_stationary.defjvp
def _stationary_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    households, change = primals[0], tangents[0]
    x, weights = _stationary(*primals)
    linear = households.linearise(x, x, households.slope(x))
    _, d_equations = jax.jvp(lambda h: h.residual(x), (households,), (change,))
    dx = stationary_response(households, linear, x, d_equations)
    _, inflow = jax.jvp(
        lambda h, x: imbalance(h.space, h.transition(x), weights), (households, x), (change, dx)
    )
    return (x, weights), (dx, resolvent(deflated_push(households.space, linear.transition), inflow))


def stationary(economy: Economy, unknowns: Unknowns, solution: Stationary) -> Stationary:
    """`solution` as a differentiable function of the parameters and the unknowns."""
    if solution is None:
        return None
    return _stationary(Households.facing(*unpack(economy, unknowns)), solution)


def totals(economy: Economy, solution: Stationary) -> Float[Array, " totals"]:
    if solution is None:
        return jnp.zeros(0)
    x, weights = solution
    return (weights @ x)[jnp.array(economy.layout.total_rows, dtype=int)]


def residual(economy: Economy, unknowns: Unknowns, means: Float[Array, " totals"]) -> Unknowns:
    calibrated, X = unpack(economy, unknowns)
    return calibrated.steady_equations(X, means)


def jacobian(economy: Economy, unknowns: Unknowns, solution: Stationary) -> Factored:
    """Of the steady-state equations in the unknowns, with households' responses."""
    layout = economy.layout
    read = {name.rpartition("lag.")[2] for name in layout.inputs}
    # Each unknown that households see costs two linear solves, so the others are left out.
    seen = [i for i, name in enumerate(layout.aggregates) if name in read]
    seen_rows = jnp.array(seen + list(range(len(layout.aggregates), len(unknowns))), dtype=int)

    def means(values: Array) -> tuple[Array, Array]:
        result = totals(economy, stationary(economy, unknowns.at[seen_rows].set(values), solution))
        return result, result

    means_by_seen, at = jax.jacfwd(means, has_aux=True)(unknowns[seen_rows])
    direct, by_means = jax.jacfwd(residual, (1, 2))(economy, unknowns, at)
    matrix = direct.at[:, seen_rows].add(by_means @ means_by_seen)
    return Factored(matrix, typical_unknowns(economy, unknowns))


def typical_unknowns(economy: Economy, unknowns: Unknowns) -> Unknowns:
    """The larger of each value and its guess; one for a variable guessed to be zero."""
    guess = jnp.abs(economy.steady_guess())
    return jax.lax.stop_gradient(jnp.maximum(jnp.abs(unknowns), jnp.where(guess > 0, guess, 1.0)))


@jax.custom_jvp
def equilibrium(economy: Economy, unknowns: Unknowns, solution: Stationary) -> Unknowns:
    """`unknowns` as a differentiable function of the parameters."""
    return unknowns


@equilibrium.defjvp
def _equilibrium_jvp(primals: tuple, tangents: tuple) -> tuple[Unknowns, Unknowns]:
    economy, _, solution = primals
    unknowns = equilibrium(*primals)

    def equations(economy: Economy) -> Unknowns:
        return residual(economy, unknowns, totals(economy, stationary(economy, unknowns, solution)))

    _, change = jax.jvp(equations, (economy,), (tangents[0],))
    return unknowns, -jacobian(economy, unknowns, solution).solve(change)
