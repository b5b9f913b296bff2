"""How far the policies miss the model's own equations, with expectations taken by quadrature."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._smooth.layout import Read
from hajax._smooth.process import Rule, discrete, gauss_hermite
from hajax.symmetric._linear import slopes
from hajax.symmetric._paths import Today
from hajax.symmetric._period import Policy
from hajax.symmetric._points import Point

_MOST_NODES = 100_000
_AT_ONCE = 2e7  # numbers in the monomials of a batch of households

Leads = Float[Array, "2 names"]  # next period's variables: the household's own, and their means


def _quadrature(policy: Policy) -> tuple[Rule, Rule]:
    """Over a household's own innovations, and over the common ones."""
    economy, normal = policy.economy, gauss_hermite(policy.rings.order // 2 + 2)
    rules = [normal if m is None else discrete(m) for m in economy.standard_moments()]
    if (nodes := math.prod(len(points) for points, _ in rules)) > _MOST_NODES:
        raise ValueError(
            f"Euler errors over {len(rules)} shocks would take {nodes:,} nodes, and the limit is "
            f"{_MOST_NODES:,}. Check a version of the model with fewer shocks, or a lower order."
        )

    def product(shocks: range) -> Rule:
        points, weights = jnp.zeros((1, len(rules))), jnp.ones(1)
        for k in shocks:
            moves = jnp.outer(rules[k][0], root[:, k])
            points = (points[:, None] + moves).reshape(-1, len(rules))
            weights = jnp.outer(weights, rules[k][1]).ravel()
        return points, weights

    root, n = economy.covariance_root(), policy.rings.own_shocks
    return product(range(n)), product(range(n, len(rules)))


def _largest_terms(policy: Policy) -> Float[Array, " names"]:
    names, by_read = policy.economy.layout.names, slopes(policy.economy, policy.terms[0])
    terms = [jnp.abs(slope) * policy.size[names.index(r.name)] for r, slope in by_read.items()]
    return jnp.stack(terms).max(axis=0)


@eqx.filter_jit
def errors(policy: Policy, point: Point) -> Float[Array, "households names"]:
    economy, ring, today = policy.economy, policy.rings.today, Today.at(policy, point)
    layout, share, n = economy.layout, economy.inverse_population, ring.own
    (own_nodes, own_weights), (common_nodes, common_weights) = _quadrature(policy)
    drift, exposure = today.drift(), today.sigma * today.scales()
    own = (drift[:, None] + (exposure[:, None] * own_nodes) @ layout.impact.T)[..., :n]
    common = (drift[0] + (exposure[0] * common_nodes) @ layout.impact.T)[:, n:]
    powers = ring.powers(own)
    expected_powers = own_weights @ powers
    surprises, moments = powers - expected_powers[:, None], today.shares @ expected_powers
    covariance = jnp.einsum("h,q,hqa,hqb->ab", today.shares, own_weights, surprises, surprises)
    both = jnp.hstack([policy.terms, ring.mean(policy.terms)])

    def for_household(h: Array) -> Float[Array, " names"]:
        # Others' innovations move the moments by little, and enter through their covariance.
        noise = share * (covariance - share * (own_weights * surprises[h].T) @ surprises[h])

        def expectation(function: Callable[[Leads], Array]) -> Array:
            def at_node(own: Array, surprise: Array, common: Array) -> Array:
                def of_moments(moments: Array) -> Array:
                    shared = jnp.append(common, today.sigma)
                    return function(ring.evaluate(both, own, shared, moments).reshape(2, -1))

                return _with_noise(of_moments, moments + share * surprise, noise)

            nodes = jax.vmap(jax.vmap(at_node, (None, None, 0)), (0, 0, None))
            values = nodes(own[h], surprises[h], common)
            return jnp.einsum("q,c,qc...->...", own_weights, common_weights, values)

        def equations(leads: Leads) -> Float[Array, " names"]:
            def lookup(read: Read) -> Array:
                if read.shift <= 0:
                    return today.read(h, read)
                source = expected if read.expected else leads
                return source[int(read.total), layout.position(read)]

            return economy.equations(*layout.variables(lookup))

        expected = expectation(lambda leads: leads)
        return expectation(equations)

    each = len(own_nodes) * len(common_nodes) * both.size * (1 + len(moments))
    batch = int(np.clip(_AT_ONCE // each, 1, len(own)))
    return jax.lax.map(for_household, jnp.arange(len(own)), batch_size=batch) / _largest_terms(
        policy
    )


def _with_noise(
    function: Callable[[Array], Array], at: Float[Array, " n"], covariance: Float[Array, "n n"]
) -> Array:
    """The mean of `function` around `at`, to second order in the noise."""

    def curvature(first: Array, second: Array) -> Array:
        return jax.jvp(lambda v: jax.jvp(function, (v,), (first,))[1], (at,), (second,))[1]

    return function(at) + jax.vmap(curvature)(jnp.eye(len(at)), covariance).sum(axis=0) / 2
