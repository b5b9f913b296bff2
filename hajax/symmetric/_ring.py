"""Polynomials, cut off at an order, that treat all other households alike.

Their generators are a household's own variables, the common ones, and the cross-section's mean of
each product of own variables. Such a moment counts for as many degrees as it has factors. No table
here depends on the number of households.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Monomial = tuple[int, ...]  # its generators, in order and with repeats
Item = TypeVar("Item")


def partitions(items: Sequence[Item]) -> Iterator[list[list[Item]]]:
    """Every way to put the items in groups. The first item is in the first group."""
    if not items:
        yield []
        return
    for groups in partitions(items[:-1]):
        yield [*groups, [items[-1]]]
        for k, group in enumerate(groups):
            yield [*groups[:k], [*group, items[-1]], *groups[k + 1 :]]


def joined(*parts: Sequence[int]) -> Monomial:
    return tuple(sorted(itertools.chain(*parts)))


def repeats(monomial: Sequence[int]) -> int:
    """The product of the factorials of its exponents."""
    return math.prod(map(math.factorial, Counter(monomial).values()))


def padded(rows: Sequence[Sequence[int]], filler: int) -> Int[np.ndarray, "rows longest"]:
    longest = max(1, *map(len, rows))
    return np.array([(*row, *[filler] * (longest - len(row))) for row in rows], np.int32)


def take(values: Float[Array, "n *rest"], rows: Int[np.ndarray, " k"]) -> Float[Array, "k *rest"]:
    """Without the checks on the indices, which XLA would spend seconds folding."""
    return values.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def collect(
    values: Float[Array, "k *rest"], rows: Int[np.ndarray, " k"], size: int
) -> Float[Array, "size *rest"]:
    empty = jnp.zeros((size, *values.shape[1:]))
    return empty.at[rows].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def counts(own: int, common: int, order: int) -> list[int]:
    """The number of monomials of each degree, without listing them."""
    found = [1] + [0] * order
    for weight in range(1, order + 1):
        for _ in range(math.comb(own + weight - 1, weight) + (weight == 1) * (own + common)):
            for degree in range(weight, order + 1):
                found[degree] += found[degree - weight]
    return found


@functools.cache
def ring(own: int, common: int, order: int) -> "Ring":
    return Ring(own, common, order)


class Ring:
    """A polynomial is an array of coefficients, with the monomials on its first axis by degree."""

    def __init__(self, own: int, common: int, order: int):
        self.own, self.common, self.order = own, common, order
        self.moments: list[Monomial] = self.plain.monomials[1:] if own else []
        self.weights = [1] * (own + common) + [len(moment) for moment in self.moments]
        self.by_degree: list[list[Monomial]] = [[()]]
        for degree in range(1, order + 1):
            self.by_degree.append(
                [
                    (first, *rest)
                    for first, weight in enumerate(self.weights)
                    if weight <= degree
                    for rest in self.by_degree[degree - weight]
                    if not rest or rest[0] >= first
                ]
            )
        self.monomials: list[Monomial] = list(itertools.chain(*self.by_degree))
        self.index = {monomial: k for k, monomial in enumerate(self.monomials)}
        self.starts = [0, *itertools.accumulate(map(len, self.by_degree))]
        self.size = len(self.monomials)

    @property
    def plain(self) -> "Ring":
        """Of a household's own variables alone."""
        return ring(0, self.own, self.order)

    def degree(self, degree: int) -> slice:
        return slice(self.starts[degree], self.starts[degree + 1])

    def moment(self, own: Monomial) -> Monomial:
        """The mean of a product of own variables, as a monomial."""
        return (self.own + self.common + self.plain.index[own] - 1,) if own else ()

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial, list[Monomial]]:
        """Its own factors, its common ones, and the own variables in each of its moments."""
        first_moment = self.own + self.common
        return (
            tuple(g for g in monomial if g < self.own),
            tuple(g for g in monomial if self.own <= g < first_moment),
            [self.moments[g - first_moment] for g in monomial if g >= first_moment],
        )

    def generators(self) -> Float[Array, "terms own+common"]:
        return jnp.eye(self.size, self.own + self.common, -1)

    @functools.cached_property
    def _pairs(self) -> Int[np.ndarray, "3 pairs"]:
        """Two monomials and their product."""
        pairs = [
            (i, j, self.index[joined(left, self.monomials[j])])
            for degree in range(self.order + 1)
            for i, left in enumerate(self.by_degree[degree], self.starts[degree])
            for j in range(self.starts[self.order - degree + 1])
        ]
        return np.array(pairs, np.int32).T

    def product(
        self,
        left: Float[Array, "terms *left"],
        right: Float[Array, "terms *right"],
        lowest: tuple[int, int] = (0, 0),
        multiply: Callable[[Array, Array], Array] = jnp.multiply,
    ) -> Float[Array, "terms *shape"]:
        """Terms of each factor below its `lowest` degree are left out."""
        i, j, _ = pairs = self._pairs
        i, j, target = pairs[:, (i >= self.starts[lowest[0]]) & (j >= self.starts[lowest[1]])]
        return collect(jax.vmap(multiply)(take(left, i), take(right, j)), target, self.size)

    def series(
        self, coefficients: Float[Array, "order *shape"], variable: Float[Array, "terms *shape"]
    ) -> Float[Array, "terms *shape"]:
        """The sum of coefficients[k] * variable^(k + 1), for a variable with no constant term."""

        def horner(total: Array, coefficient: Array) -> tuple[Array, None]:
            return coefficient * variable + self.product(total, variable, (1, 1)), None

        return jax.lax.scan(horner, coefficients[-1] * variable, coefficients[:-1], reverse=True)[0]

    @functools.cached_property
    def _averaged(self) -> Int[np.ndarray, " terms"]:
        owns = (self.split(monomial)[0] for monomial in self.monomials)
        pairs = zip(owns, self.monomials, strict=True)
        return np.array([self.index[joined(m[len(o) :], self.moment(o))] for o, m in pairs])

    def mean(self, polynomial: Float[Array, "terms *shape"]) -> Float[Array, "terms *shape"]:
        """Over households."""
        return collect(polynomial, self._averaged, self.size) if self.own else polynomial

    def compose(
        self, target: "Ring", generators: Float[Array, "target_terms generators"]
    ) -> list[Float[Array, "target_terms _"]]:
        """For each degree, the monomials of this ring with polynomials for their generators."""
        blocks = [jnp.eye(target.size, 1)]
        for degree, monomials in enumerate(self.by_degree[1:], 1):
            parts = [jnp.zeros((target.size, 0))]
            for weight, members in itertools.groupby(monomials, lambda m: self.weights[m[0]]):
                group, left = list(members), degree - weight
                part = generators[:, np.array([m[0] for m in group])]
                if left:
                    rest = np.array([self.index[m[1:]] - self.starts[left] for m in group])
                    part = target.product(part, blocks[left][:, rest], (weight, left))
                parts.append(part)
            blocks.append(jnp.concatenate(parts, axis=1))
        return blocks

    def values(self, generators: Float[Array, "*batch generators"]) -> Float[Array, "*batch terms"]:
        """Of each monomial, at numbers."""
        with_one = jnp.concatenate([generators, jnp.ones((*generators.shape[:-1], 1))], axis=-1)
        factors = padded(self.monomials, len(self.weights)).T
        return functools.reduce(jnp.multiply, (with_one[..., factor] for factor in factors))

    def powers(self, own: Float[Array, "*batch own"]) -> Float[Array, "*batch moments"]:
        """What a household adds to each moment."""
        return self.plain.values(own)[..., 1:]

    def evaluate(
        self,
        polynomials: Float[Array, "terms k"],
        own: Float[Array, "*households own"],
        common: Float[Array, " common"],
        moments: Float[Array, " moments"],
    ) -> Float[Array, "*households k"]:
        shared = self.values(jnp.concatenate([jnp.ones(self.own), common, moments]))
        own_part = np.array([self.plain.index[self.split(m)[0]] for m in self.monomials])
        by_own = collect(shared[:, None] * polynomials, own_part, self.plain.size)
        return self.plain.values(own) @ by_own

    def derivative(
        self, own: Sequence[tuple[int, int]], common: Sequence[int]
    ) -> Counter[tuple[int, int]]:
        """How often each coefficient, times each power of 1 / I, is in a derivative at zero.

        `own` holds generators with their households. The polynomial is household 0's.
        """
        found: Counter[tuple[int, int]] = Counter()
        for groups in partitions([(-1, 0), *own]):  # the first group falls on the own factors
            if all(len({household for _, household in group}) == 1 for group in groups):
                mine, *others = (joined([g for g, _ in group if g >= 0]) for group in groups)
                monomial = joined(mine, common, *map(self.moment, others))
                count = repeats(monomial) * math.prod(map(repeats, others))
                found[self.index[monomial], len(others)] += count
        return found
