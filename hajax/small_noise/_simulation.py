"""Move the population one period, expand again, and so on."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._display import Named, summary
from hajax._names import Names, Table
from hajax._numerics.trees import all_finite, choose
from hajax._results import RESULTS, SolveError, Status
from hajax._smooth.layout import Level
from hajax.small_noise._population import Population
from hajax.small_noise._today import Today
from hajax.small_noise._wiring import Both, entries

Draws = dict[str, Array]  # innovations by shock


class Simulation(Named):
    """A history. If a date failed, it and all later ones are NaN, and the earlier ones stand."""

    aggregates: Table  # by date
    households: Table  # by date and household
    population: Population  # after the last date that solved

    def __getitem__(self, name: str) -> Float[Array, "..."]:
        return Table({**self.aggregates, **self.households})[name]

    def _keys(self) -> Names:
        return (*self.aggregates, *self.households)

    def _html(self) -> str | None:
        return self.aggregates._repr_html_()

    def __repr__(self) -> str:
        return summary(self, repr(self.population), lambda: self.aggregates)


def named(level: Level, names: Names, vectors: Float[Array, "*axes entries"]) -> Table:
    return Table({name: vectors[..., entries(level).index((name, 0))] for name in names})


def population_of(today: Today, states: Both) -> Population:
    """Built leaf by leaf, since states after a failure are NaN, which a user's may not be."""
    layout = today.economy.wiring.layout
    columns = {label: states.own[..., k] for k, label in enumerate(layout.own.labels)}
    columns |= {label: states.common[..., k] for k, label in enumerate(layout.common.labels)}
    return eqx.tree_at(
        lambda p: (p.states, p.weights), Population(), (Table(columns), today.weights)
    )


def simulate(today: Today, innovations: Draws, keep: Names, throw: bool) -> Simulation:
    wiring = today.economy.wiring

    def date(today: Today, draws: Draws) -> tuple[Status, Both, tuple[Table, Table]]:
        vectors, states = today.advance(today.innovations(draws, len(today.weights)))
        status = today.status.require(all_finite((vectors, states)), RESULTS.simulation_exploded)
        record = (
            named(wiring.common, wiring.layout.common.names, status.mask(vectors.common)),
            named(wiring.own, keep, status.mask(vectors.own)),
        )
        states = choose(status.ok, states, today.states)
        return status, states, record

    def step(carry: tuple[Today, Status], draws: Draws) -> tuple[tuple[Today, Status], Any]:
        status, states, record = date(carry[0], draws)
        return (eqx.tree_at(lambda t: t.status, carry[0], status).tomorrow(states), status), record

    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((today, innovations))):
        (last, status), records = jax.lax.scan(
            jax.checkpoint(step), (today, today.status), innovations
        )
        if throw:
            status = status.raise_on_failure()
            records = jax.tree.map(status.mask, records)
        return Simulation(status, records[0], records[1], population_of(today, last.states))

    # With numbers at hand, a loop reuses the compiled step, and can stop or be interrupted.
    dates, history = len(next(iter(innovations.values()))), []
    for t in range(dates):
        status, states, record = date(today, jax.tree.map(lambda v, t=t: v[t], innovations))
        history.append(record)
        if not status.ok:
            break
        if t + 1 < dates:
            today = today.tomorrow(states)
    history += history[-1:] * (dates - len(history))
    records = jax.tree.map(lambda *v: jnp.asarray(np.stack(v)), *history)
    simulation = Simulation(status, records[0], records[1], population_of(today, states))
    if throw and not status.ok:
        raise SolveError(
            f"At date {t}: {status.message} The error's `simulation` holds the earlier dates.",
            status.result,
            simulation=simulation,
        )
    return simulation
