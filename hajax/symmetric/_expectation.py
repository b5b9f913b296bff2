"""Next period's innovations, and the exact expectation over them among I households.

The expectation of a product of means over households is a sum over the ways to group its factors.
A group of j factors gives the mean of their joint cumulant, times 1 / I^(j - 1), since households'
innovations are independent. A group with the household's own factor gives its own cumulant.
"""

import functools
import math
from collections import Counter
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hajax._smooth.layout import Layout
from hajax.symmetric._economy import Economy
from hajax.symmetric._ring import (
    Monomial,
    Ring,
    collect,
    joined,
    padded,
    partitions,
    repeats,
    ring,
    take,
)

Group = tuple[Monomial, ...]  # the innovations in each of its factors


class Rings(NamedTuple):
    """Own generators are states and then innovations; common ones have sigma between the two.

    An innovation includes its factor sigma, and so counts for one degree.
    """

    own_states: int
    own_shocks: int
    common_states: int
    common_shocks: int
    order: int

    @classmethod
    def of(cls, layout: Layout, order: int) -> "Rings":
        own, common = layout.own, layout.common
        return cls(len(own.states), len(own.shocks), len(common.states), len(common.shocks), order)

    def sizes(self, ahead: bool) -> tuple[int, int, int]:
        own = self.own_states + ahead * self.own_shocks
        return own, self.common_states + 1 + ahead * self.common_shocks, self.order

    @property
    def today(self) -> Ring:
        return ring(*self.sizes(ahead=False))

    @property
    def ahead(self) -> Ring:
        return ring(*self.sizes(ahead=True))

    @property
    def innovations(self) -> Ring:
        return ring(0, self.own_shocks + self.common_shocks, self.order)

    @property
    def sigma(self) -> int:
        """Its generator in `ahead`."""
        return self.ahead.own + self.common_states

    @property
    def state_generators(self) -> list[int]:
        return [*range(self.own_states), *range(self.ahead.own, self.sigma)]

    @property
    def shock_generators(self) -> list[int]:
        common = range(self.sigma + 1, self.sigma + 1 + self.common_shocks)
        return [*range(self.own_states, self.ahead.own), *common]

    def embed(self, polynomial: Float[Array, "today *k"]) -> Float[Array, "ahead *k"]:
        return collect(polynomial, _embedding(self), self.ahead.size)

    def restrict(self, polynomial: Float[Array, "ahead *k"]) -> Float[Array, "today *k"]:
        """With innovations of zero."""
        return take(polynomial, _embedding(self))


@functools.cache
def _embedding(rings: Rings) -> Int[np.ndarray, " today"]:
    def place(monomial: Monomial) -> int:
        own, common, moments = rings.today.split(monomial)
        shifted = [g + rings.own_shocks for g in common]
        return rings.ahead.index[joined(own, shifted, *map(rings.ahead.moment, moments))]

    return np.array(list(map(place, rings.today.monomials)))


class _Tables(NamedTuple):
    groups: list[Group]
    source: Int[np.ndarray, " entries"]
    target: Int[np.ndarray, " entries"]
    ways: Int[np.ndarray, " entries"]
    factors: Int[np.ndarray, "entries longest"]  # rows of `groups`


@functools.cache
def _tables(rings: Rings) -> _Tables:
    today, ahead, n = rings.today, rings.ahead, rings.own_states
    groups: dict[Group, int] = {((),): 0}
    entries: Counter[tuple[int, int, Monomial]] = Counter()
    for source, monomial in enumerate(ahead.monomials):
        own, common, moments = ahead.split(monomial)
        # Each factor: whether it is the household's own, its states and its innovations.
        factors = [
            (k == 0, tuple(g for g in f if g < n), tuple(g - n for g in f if g >= n))
            for k, f in enumerate([own, *moments])
        ]
        risky, sure = ([f for f in factors if bool(f[2]) == side] for side in (True, False))
        shared = tuple(g - rings.sigma - 1 + rings.own_shocks for g in common if g > rings.sigma)
        sigmas = [today.own + rings.common_states] * len(joined(shared, *(f[2] for f in risky)))
        known = [g - rings.own_shocks for g in common if g <= rings.sigma] + sigmas
        for grouping in partitions(risky):
            cumulants = [(shared,), *(tuple(sorted(f[2] for f in group)) for group in grouping)]
            if any(sum(map(len, group)) == 1 for group in cumulants):
                continue  # an innovation's mean
            parts = []
            for group in grouping + [[factor] for factor in sure]:
                states = joined(*(f[1] for f in group))
                parts.append(states if group[0][0] else today.moment(states))
            rows = joined([groups.setdefault(group, len(groups)) for group in cumulants])
            entries[source, today.index[joined(known, *parts)], rows] += 1
    sources, targets, products = zip(*entries, strict=True)
    ways = np.array(list(entries.values()))
    return _Tables(list(groups), np.array(sources), np.array(targets), ways, padded(products, 0))


def _joint_moments(economy: Economy, rings: Rings) -> Float[Array, " innovations"]:
    """From the product of the innovations' moment generating functions."""
    series, root = rings.innovations, economy.covariance_root()
    if not len(root):
        return jnp.ones(1)
    factorials = np.cumprod(np.arange(1.0, rings.order + 1))
    shapes, t = economy.standard_moments(), series.generators()
    normal = t @ (root * np.array([shape is None for shape in shapes])[:, None])
    variance = series.product(normal, normal, (1, 1)).sum(axis=1)
    generating = series.series(jnp.asarray(1 / factorials), variance / 2).at[0].set(1)
    for j, shape in enumerate(shapes):
        if shape is not None:
            rest = series.series(shape[1 : rings.order + 1] / factorials, t[:, j] * root[j, j])
            generating += series.product(generating, rest, (0, 1))
    return generating * np.array(list(map(repeats, series.monomials)), dtype=float)


def _cumulants(groups: list[Group], moments: Array, series: Ring) -> Float[Array, " groups"]:
    terms = Counter(
        (k, joined([series.index[joined(*part)] for part in parts]))
        for k, group in enumerate(groups)
        for parts in partitions(group)
    )
    rows, products = zip(*terms, strict=True)
    signs = [
        count * (-1.0) ** (len(product) - 1) * math.factorial(len(product) - 1)
        for (_, product), count in terms.items()
    ]
    values = np.array(signs) * moments[padded(products, 0)].prod(axis=1)
    return collect(values, np.array(rows), len(groups))


def expectation_weights(economy: Economy, rings: Rings) -> Float[Array, " entries"]:
    tables = _tables(rings)
    cumulants = _cumulants(tables.groups, _joint_moments(economy, rings), rings.innovations)
    shares = jnp.stack([economy.inverse_population**k for k in range(rings.order)])
    cumulants *= shares[np.array([len(group) - 1 for group in tables.groups])]
    return tables.ways * cumulants[tables.factors].prod(axis=1)


def expect(
    rings: Rings, weights: Float[Array, " entries"], polynomials: Float[Array, "ahead k"]
) -> Float[Array, "today k"]:
    tables = _tables(rings)
    terms = weights[:, None] * take(polynomials, tables.source)
    return collect(terms, tables.target, rings.today.size)
