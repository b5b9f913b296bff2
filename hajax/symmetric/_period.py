"""Last period, today and next period as polynomials in today's states and the next innovations."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._model.variables import Variables
from hajax._smooth.layout import SIGMA, Read
from hajax.symmetric._economy import Economy
from hajax.symmetric._expectation import Rings, expect
from hajax.symmetric._ring import joined
from hajax.symmetric._taylor import taylor


class Policy(eqx.Module):
    """Each variable as a polynomial in the states' deviations."""

    economy: Economy
    terms: Float[Array, "today names"]
    size: Float[Array, " names"]  # typical of each variable
    weights: Float[Array, " entries"]  # of the expectation
    rings: Rings = eqx.field(static=True)

    @property
    def steady_states(self) -> Float[Array, " states"]:
        return self.terms[0, self.economy.layout.state_rows]

    def expect(self, polynomials: Float[Array, "ahead k"]) -> Float[Array, "today k"]:
        return expect(self.rings, self.weights, polynomials)


class Period:
    """Computes each part when it is first needed."""

    def __init__(self, policy: Policy):
        self.policy, self.rings, self.layout = policy, policy.rings, policy.economy.layout
        self.generators = self.rings.ahead.generators()
        self.states = self.generators[:, np.array(self.rings.state_generators, dtype=int)]
        self.now = self.rings.embed(policy.terms)

    def expand(
        self, function: Callable[[Variables, Variables], Float[Array, " m"]]
    ) -> Float[Array, "ahead m"]:
        reads = self.layout.reads(function)

        def of_numbers(*values: Array) -> Float[Array, " m"]:
            named = dict(zip(reads, values, strict=True))
            return function(*self.layout.variables(named.__getitem__))

        return taylor(of_numbers, self.rings.ahead, list(map(self._read, reads)))

    def _read(self, read: Read) -> Float[Array, " ahead"]:
        if read.name == SIGMA:
            return self.generators[:, self.rings.sigma]
        k = self.layout.position(read)
        if read.shift < 0:
            terms = self.states[:, k].at[0].set(self.policy.steady_states[k])
        else:
            terms = (self.lead if read.shift else self.now)[:, k]
        if read.expected:
            terms = self.rings.embed(self.policy.expect(terms[:, None])[:, 0])
        return self.rings.ahead.mean(terms) if read.total else terms

    @functools.cached_property
    def next_states(self) -> Float[Array, "ahead states"]:
        """In deviations."""
        economy, ahead = self.policy.economy, self.rings.ahead
        drift = self.states @ economy.carry().T + self.now.at[0].set(0) @ self.layout.kept.T
        if not self.layout.shocks:
            return drift
        below = ahead.monomials[: ahead.starts[ahead.order]]
        shocks = self.rings.shock_generators
        times_innovation = np.array([[ahead.index[joined(m, [g])] for g in shocks] for m in below])
        scales = self.expand(economy.scales)[: len(below)]
        return drift.at[times_innovation, self.layout.impact.argmax(axis=0)].add(scales)

    @functools.cached_property
    def next_monomials(self) -> list[Float[Array, "ahead _"]]:
        """Those of each degree."""
        today, ahead = self.rings.today, self.rings.ahead
        powers = jnp.hstack(today.plain.compose(ahead, self.next_states[:, : today.own]))[:, 1:]
        sigma = self.generators[:, self.rings.sigma, None]
        return today.compose(ahead, jnp.hstack([self.next_states, sigma, ahead.mean(powers)]))

    @functools.cached_property
    def lead(self) -> Float[Array, "ahead names"]:
        terms, degree = self.policy.terms, self.rings.today.degree
        return functools.reduce(
            jnp.add, (block @ terms[degree(d)] for d, block in enumerate(self.next_monomials))
        )
