"""Where each `x.lag.b` or `X.total.c` that the equations read sits in the solver's vectors.

At each date a household has a vector of its variables and then its states, and so has the economy.
A total that households read, or that is read with a lead, becomes one more aggregate variable.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._model.layout import lagged
from hajax._model.model import Model
from hajax._smooth.layout import SIGMA, Layout, Level, Read, State


class Both(NamedTuple):
    """What households have, with an axis of points before the last, and what all have in common."""

    own: Any
    common: Any


def entries(level: Level) -> tuple[State, ...]:
    return tuple((name, 0) for name in level.variables) + level.states


def _promoted_name(total: State) -> str:
    return "total." + lagged(*total)


@dataclasses.dataclass(frozen=True)
class Reads:
    """Entries of one level's vector, at a date or at the next."""

    reads: tuple[Read, ...]
    level: Level

    def __len__(self) -> int:
        return len(self.reads)

    @property
    def positions(self) -> list[int]:
        return [entries(self.level).index(read.state) for read in self.reads]

    def take(
        self, now: Float[Array, "*axes entries"], ahead: Float[Array, "*axes entries"]
    ) -> Float[Array, "*axes reads"]:
        columns = [
            (ahead if read.shift > 0 else now)[..., k : k + 1]
            for read, k in zip(self.reads, self.positions, strict=True)
        ]
        return jnp.concatenate([now[..., :0], *columns], axis=-1)

    @property
    def matrix(self) -> Float[np.ndarray, "reads entries"]:
        return np.eye(len(entries(self.level)))[self.positions]

    @property
    def unknowns(self) -> list[tuple[int, int, int]]:
        """For each read of a variable: its place here, the variable's place, and its shift."""
        variables = self.level.variables
        return [
            (k, variables.index(read.name), read.shift)
            for k, read in enumerate(self.reads)
            if read.name in variables
        ]


@dataclasses.dataclass(frozen=True)
class Wiring:
    """Households' equations take their vector, `leads` and `prices`, in this order. The aggregate
    equations take `aggregates` and `totals`."""

    layout: Layout
    common: Level  # with the promoted totals as last variables, and sigma as last state
    promoted: tuple[State, ...]
    leads: Reads
    prices: Reads
    aggregates: Reads
    totals: Reads

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "Wiring":
        own = layout.own
        by_households = layout.reads(model.household)
        by_aggregates = layout.reads(lambda _, X: model.aggregate(X))
        direct = [r for r in by_aggregates if r.name in own.names and r.shift <= 0]
        shared = [r for r in by_households if r.total or r.name not in own.names]
        others = [r for r in by_aggregates if r not in direct]
        promoted = tuple(sorted({r.state for r in shared + others if r.name in own.names}))
        names = tuple(map(_promoted_name, promoted))
        common = layout.common._replace(
            variables=layout.common.variables + names, states=(*layout.common.states, (SIGMA, 0))
        )

        def among_aggregates(reads: list[Read]) -> Reads:
            return Reads(tuple(sorted({_as_aggregate(own, read) for read in reads})), common)

        totals = sorted({*(r.state for r in direct), *promoted})
        return cls(
            layout,
            common,
            promoted,
            Reads(tuple(r for r in by_households if r not in shared and r.shift > 0), own),
            among_aggregates(shared),
            among_aggregates(others + [Read(name, 0) for name in names]),
            Reads(tuple(Read(name, -k) for name, k in totals), own),
        )

    @property
    def own(self) -> Level:
        return self.layout.own

    @property
    def levels(self) -> Both:
        return Both(self.own, self.common)

    def household_slot(self, read: Read) -> int:
        mine = entries(self.own)
        if read.total or read.name not in self.own.names:
            before = len(mine) + len(self.leads)
            return before + self.prices.reads.index(_as_aggregate(self.own, read))
        if read.shift > 0:
            return len(mine) + self.leads.reads.index(read)
        return mine.index(read.state)

    def aggregate_slot(self, read: Read) -> int:
        if read.name in self.own.names and read.shift <= 0:
            return len(self.aggregates) + self.totals.reads.index(Read(read.name, read.shift))
        return self.aggregates.reads.index(_as_aggregate(self.own, read))

    @property
    def definitions(self) -> list[tuple[int, int]]:
        """The slots of each promoted total, as a variable and as a total."""
        return [
            (self.aggregate_slot(Read(_promoted_name((v, k)), 0)), self.aggregate_slot(Read(v, -k)))
            for v, k in self.promoted
        ]

    def arguments(self, now: Both, ahead: Both, weights: Float[Array, " points"]) -> Both:
        """Of the equations at each date, from its vectors and the next date's. This is linear."""
        prices = self.prices.take(now.common, ahead.common)[..., None, :]
        prices = jnp.broadcast_to(prices, (*now.own.shape[:-1], len(self.prices)))
        totals = weights @ self.totals.take(now.own, now.own)
        return Both(
            jnp.concatenate([now.own, self.leads.take(now.own, ahead.own), prices], axis=-1),
            jnp.concatenate([self.aggregates.take(now.common, ahead.common), totals], axis=-1),
        )

    def along(self, path: Both, weights: Float[Array, " points"]) -> Both:
        """The `arguments` at every date of a path but its last."""
        now, ahead = (Both(path.own[d], path.common[d]) for d in (np.s_[:-1], np.s_[1:]))
        return self.arguments(now, ahead, weights)

    def without_expected(self, arguments: Both) -> Both:
        """A surprise does not move what was expected."""

        def kept(before: int, *parts: Reads) -> Float[np.ndarray, " arguments"]:
            flags = [True] * before + [not r.expected for part in parts for r in part.reads]
            return np.array(flags, dtype=float)

        return Both(
            arguments.own * kept(len(entries(self.own)), self.leads, self.prices),
            arguments.common * kept(0, self.aggregates, self.totals),
        )


def _as_aggregate(own: Level, read: Read) -> Read:
    if read.name in own.names:
        return Read(_promoted_name(read.state), max(read.shift, 0), False, read.expected)
    return read._replace(total=False)
