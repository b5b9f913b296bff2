"""The solution as users see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from hajax._arguments import by_name, whole_number
from hajax._display import summary
from hajax._model.model import Model
from hajax._names import Table, position, tabulate
from hajax._results import over_batch
from hajax._smooth.layout import SIGMA, Layout
from hajax._smooth.shocks import draw
from hajax._smooth.solution import SmoothSolution
from hajax.small_noise._population import Population
from hajax.small_noise._simulation import Simulation, named, population_of, simulate
from hajax.small_noise._today import Today, state_vectors
from hajax.small_noise._wiring import Both

Innovations = Mapping[str, Any] | None


class Solution(SmoothSolution):
    """Today's variables as polynomials in today's innovations, around today's population.

    Innovations go by shock: a number for an aggregate one, and a list by household or one number
    for an own one. A shock left out has none.
    """

    _today: Today

    @property
    def _layout(self) -> Layout:
        return self._today.economy.wiring.layout

    @property
    def order(self) -> int:
        return self._today.options.order

    @property
    def horizon(self) -> int:
        """The length of the path without risk, and of each response."""
        return self._today.options.horizon

    @property
    def model(self) -> Model:
        return self._today.economy.model

    @property
    def population(self) -> Population:
        """The one that was expanded around, with every state filled in."""
        return population_of(self._today, self._today.states)

    @property
    def truncation_error(self) -> Float[Array, " order+1"]:
        """An estimate of the share of today's terms that the horizon costs, by order from 0."""
        return self._today.expansion.truncation

    def __repr__(self) -> str:
        described = f"{type(self.model).__name__}, order {self.order}"
        return summary(self, described, self.aggregates)

    @over_batch
    def aggregates(self, innovations: Innovations = None) -> Table:
        """Own innovations average out, so they are not needed."""
        common = self._innovations(innovations, None).common
        return self._named(self._today.aggregates(common))

    @over_batch
    def policy(self, innovations: Innovations = None, states: Innovations = None) -> Table:
        """Each household's variables and shocks.

        With `states`, those of other households, who are too few to move the aggregates. Each
        takes the polynomial of the population's nearest point.
        """
        today, own, others = self._today, self._layout.own, None
        if states is not None:
            given = Population(states)
            for name in given.states:
                position("household state", name, own.labels)
            others = state_vectors(today.economy, given.states, len(given)).own
        draws = self._innovations(innovations, len(today.weights if others is None else others))
        return named(own, own.names, self._status.mask(today.households(draws, others)))

    @over_batch
    def step(self, innovations: Innovations = None) -> Population:
        """The next date's population, to expand around in turn."""
        today = self._today
        _, states = today.advance(self._innovations(innovations, len(today.weights)))
        return population_of(today, Both(*map(self._status.mask, states)))

    @over_batch
    def derivative(self, name: str, directions: Sequence[str] = ()) -> Float[Array, "*households"]:
        """In innovations, a household's own states, or `"sigma"`, which scales all risk.

        A household's derivative is that at its cluster's point. `["tfp", "b"]` is a second one.
        """
        layout, today = self._layout, self._today
        own, common, expansion = layout.own, layout.common, today.expansion
        k = position("variable", name, own.variables + common.variables)
        directions = [directions] if isinstance(directions, str) else directions
        if len(directions) > self.order:
            raise ValueError(
                f"A solution of order {self.order} takes no more directions than that."
            )
        n, known = len(own.labels), (*own.labels, SIGMA, *common.shocks)
        places = sorted(position("direction", direction, known) for direction in directions)
        if not places or places[0] >= n:
            terms: Any = (
                Both(*(v[0] for v in expansion.choices)),
                expansion.first,
                expansion.second,
            )
            values = Both(*(v[tuple(p - n for p in places)] for v in terms[len(places)]))
        else:
            terms = expansion.slope if len(places) == 1 else expansion.bends
            values = Both(terms[..., *places], jnp.zeros(len(common.variables)))
        if name in own.variables:
            return self._status.mask(values.own[today.clusters.members, k])
        return self._status.mask(values.common[k - len(own.variables)])

    @over_batch
    def path(self) -> Table:
        """The aggregates at each date of the horizon, without risk: the expansion's centre."""
        expansion = self._today.expansion
        return self._named(jnp.hstack([expansion.choices.common, expansion.common_states]))

    @over_batch
    def impulse(self, shock: str) -> Table:
        """The first-order change in levels at each date, per unit of an innovation today."""
        k = position("aggregate shock", shock, self.shocks)
        return self._named(self._today.expansion.impulses[1 + k])

    @over_batch
    def draw(self, key: PRNGKeyArray, dates: int | None = None) -> Table:
        """Innovations for `simulate`, or without `dates` for one `step`."""
        layout, count = self._layout, 1 if dates is None else whole_number("dates", dates, 1)
        own, common = draw(self.model, key, count, len(self._today.weights))
        if dates is None:
            own, common = own[0], common[0]
        return Table({**tabulate(layout.own.shocks, own), **tabulate(layout.common.shocks, common)})

    @over_batch
    def simulate(
        self, innovations: Mapping[str, Any], *, keep: Sequence[str] = (), throw: bool = True
    ) -> Simulation:
        """Take a step for each row of the innovations, and expand again after each.

        `keep` names the households' variables to record at every date.
        """
        keep = (keep,) if isinstance(keep, str) else tuple(keep)
        for name in keep:
            position("household variable", name, self._layout.own.names)
        given = _by_shock(innovations)
        dates = next((values.shape[:1] for values in given.values()), ())
        if not dates or not dates[0]:
            raise ValueError('Give innovations by shock and date, as {"tfp": [0.01, 0.0, 0.0]}.')
        self._check_shapes(given, dates, len(self._today.weights))
        today = eqx.tree_at(lambda today: today.status, self._today, self._status)
        return simulate(today, given, keep, throw)

    def _named(self, vectors: Float[Array, "*dates entries"]) -> Table:
        common = self._today.economy.wiring.common
        return named(common, self._layout.common.names, self._status.mask(vectors))

    def _innovations(self, innovations: Innovations, households: int | None) -> Both:
        given = _by_shock(innovations)
        self._check_shapes(given, (), households)
        return self._today.innovations(given, households)

    def _check_shapes(
        self, given: Mapping[str, Array], dates: tuple[int, ...], households: int | None
    ) -> None:
        layout = self._layout
        for name, values in given.items():
            is_own = position("shock", name, layout.shocks) < len(layout.own.shocks)
            wanted = (*dates, households) if is_own else dates
            if values.shape not in (dates, wanted) and None not in wanted:
                raise ValueError(
                    f"The innovations to {name!r} must have the shape {wanted}, for "
                    f"{'households' if is_own else 'the economy'}{' at each date' * len(dates)}, "
                    f"but have {values.shape}."
                )


def _by_shock(innovations: Innovations) -> dict[str, Array]:
    return by_name(innovations, 'Give innovations by shock, as {"tfp": 0.01}')
