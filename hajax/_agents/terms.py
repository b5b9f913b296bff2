"""The terms of an expansion, and the ways in which the chain rule splits each into lower ones.

A term is a derivative in some directions, which are numbered: (0, 0, 1) is twice in the first and
once in the second. Arrays hold all terms of one degree on their last axis. A function of the states
has derivatives in those too, with an axis for each. Nothing here is traced but `Jets`.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from jaxtyping import Array, Float

from hajax._numerics.fusion import stored
from hajax._numerics.pointwise import select

Terms = tuple[tuple[int, ...], ...]  # all of one degree, each in rising order
Pairs = Terms
Key = tuple[int, int]  # how many directions, and how many states
Derivative = Float[Array, "points rows *states terms"]


def below(terms: Terms, degree: int) -> Terms:
    """List the terms of this degree from which these follow."""
    if degree == len(terms[0]):
        return terms
    return tuple(sorted({part for term in terms for part in itertools.combinations(term, degree)}))


def picks(terms: Terms, degree: int, places: tuple[int, ...]) -> tuple[int, ...]:
    """For each term of this degree, find the lower one that its directions in `places` make."""
    lower = below(terms, len(places))
    return tuple(lower.index(tuple(term[k] for k in places)) for term in below(terms, degree))


class Factor(NamedTuple):
    """A lower derivative, in a product that is part of each term of some degree."""

    states: tuple[int, ...]  # which of the product's axes for the states are its own
    degree: int
    picks: tuple[int, ...]

    @property
    def key(self) -> Key:
        return self.degree, len(self.states)

    def runs(self) -> list[slice]:
        """Give the stretches of terms for which it is the same."""
        lengths = (len(list(run)) for _, run in itertools.groupby(self.picks))
        return list(
            itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(lengths)]))
        )

    def within(self, run: slice) -> "Factor":
        return self._replace(picks=self.picks[run])

    def of(self, values: Float[Array, "*rest terms"]) -> Array:
        """Pick it for each term. If it is the same for all, its last axis is left to broadcast."""
        if len(set(self.picks)) == 1:
            return select(values, self.picks[:1], axis=-1)
        is_all = self.picks in ((), tuple(range(values.shape[-1])))
        return values if is_all else stored(select(values, self.picks, axis=-1))


Product = tuple[Factor, ...]


class Jets(dict[Key, Derivative]):
    """The derivatives of some rows at one date. Each factor is picked from them only once."""

    def __init__(self, known: Mapping[Key, Derivative]):
        super().__init__(known)
        self._picked: dict[tuple[Key, tuple[int, ...]], Derivative] = {}

    def picked(self, factor: Factor, key: Key | None = None) -> Derivative:
        key = key or factor.key
        if (key, factor.picks) not in self._picked:
            self._picked[key, factor.picks] = factor.of(self[key])
        return self._picked[key, factor.picks]


def _partitions(items: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], ...]]:
    if not items:
        yield ()
        return
    for rest in _partitions(items[1:]):
        yield items[:1], *rest
        for k, block in enumerate(rest):
            yield *rest[:k], items[:1] + block, *rest[k + 1 :]


def _factor(terms: Terms, degree: int, n_z: int, block: tuple[int, ...]) -> Factor:
    """Places from `degree` on are those of the states. With one state, they are all alike."""
    places = tuple(k for k in block if k < degree)
    states = tuple((k - degree) * (n_z > 1) for k in block if k >= degree)
    return Factor(states, len(places), picks(terms, degree, places) if places else ())


@functools.cache
def leibniz(terms: Terms, key: Key, n_z: int, head: int) -> dict[tuple[Factor, Product], int]:
    """Count the ways to give `head` directions to one factor, and split the rest among others."""
    degree, states = key
    factor, found = functools.partial(_factor, terms, degree, n_z), Counter[tuple]()
    for own in itertools.combinations(range(degree), head):
        rest = tuple(k for k in range(degree + states) if k not in own)
        for blocks in _partitions(rest):
            found[factor(own), tuple(sorted(map(factor, blocks), reverse=True))] += 1
    return dict(found)


def faa_di_bruno(terms: Terms, key: Key, n_z: int = 1) -> dict[Product, int]:
    """Count the ways to split a derivative into two or more factors."""
    splits = leibniz(terms, key, n_z, 0).items()
    return {product: count for (_, product), count in splits if len(product) > 1}
