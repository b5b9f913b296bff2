"""One date of the economy: a population, its clusters, and the expansion around them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._names import position
from hajax._results import Status
from hajax._smooth.solution import stacked
from hajax.small_noise._clusters import Clusters, cluster
from hajax.small_noise._economy import Economy
from hajax.small_noise._expansion import Expansion, Options, expand, first_guess
from hajax.small_noise._problem import Problem
from hajax.small_noise._wiring import Both


def state_vectors(economy: Economy, given: Mapping[str, Any], households: int) -> Both:
    """A shock left out is at its mean, and a variable at its guess for states of zero."""
    wiring, motion = economy.wiring, economy.motion()
    own, common = wiring.own, wiring.layout.common
    for name, value in given.items():
        if position("state", name, own.labels + common.labels) >= len(own.labels) and value.ndim:
            raise ValueError(f"{name!r} is an aggregate state, so give it as one number.")
    guessed = economy.model.aggregate_guess()
    shared = [
        given.get(label, guessed.get(name, mean))
        for label, (name, _), mean in zip(
            common.labels, common.states, motion.common.mean[:-1], strict=True
        )
    ]
    aggregates = jnp.array([*shared, 1.0], dtype=float)  # sigma comes last

    states = jnp.tile(motion.own.mean, (households, 1))
    for k, label in enumerate(own.labels):
        if label in given:
            states = states.at[:, k].set(given[label])
    wanted = [
        [name == variable and label not in given for variable in own.variables]
        for label, (name, _) in zip(own.labels, own.states, strict=True)
    ]
    if np.any(wanted):
        guesses = jax.vmap(economy.household_guess, (0, None))(states, aggregates)
        for k, variable in np.argwhere(wanted):
            states = states.at[:, k].set(guesses[:, variable])
    return Both(states, aggregates)


class Today(eqx.Module):
    economy: Economy
    states: Both  # before the date's innovations
    weights: Float[Array, " households"]
    clusters: Clusters
    expansion: Expansion
    status: Status
    options: Options = eqx.field(static=True)

    @classmethod
    def at(
        cls,
        economy: Economy,
        states: Both,
        weights: Float[Array, " households"],
        status: Status,
        options: Options,
        yesterday: "Today | None" = None,
    ) -> "Today":
        clusters = cluster(states.own, weights, options.clusters or len(weights))
        problem = Problem(economy, Both(clusters.centres, states.common), clusters.weights)
        guess = first_guess(problem, options)
        start = guess if yesterday is None else _carried_over(yesterday, clusters)
        expansion, status = expand(problem, clusters.scatter, guess, start, status, options)
        return cls(economy, states, weights, clusters, expansion, status, options)

    def tomorrow(self, states: Both) -> "Today":
        return self.at(self.economy, states, self.weights, self.status, self.options, self)

    def innovations(self, given: Mapping[str, Array], households: int | None) -> Both:
        own, common = (level.shocks for level in self.economy.wiring.levels)
        by_household = None if households is None else stacked(given, own, (), households)
        return Both(by_household, stacked(given, common, ()))

    @eqx.filter_jit
    def aggregates(self, innovations: Float[Array, " shocks"]) -> Float[Array, " entries"]:
        states = self.states.common + self.economy.motion().common.impact @ innovations
        return jnp.concatenate([self.expansion.at(innovations).common, states])

    @eqx.filter_jit
    def households(
        self, innovations: Both, others: Float[Array, "households states"] | None = None
    ) -> Float[Array, "households entries"]:
        """The population's, or those of `others`, who are too few to move the aggregates."""
        states = self.states.own if others is None else others
        points = self.clusters.members if others is None else self.clusters.nearest(others)
        states += innovations.own @ self.economy.motion().own.impact.T
        offsets = states - self.clusters.centres[points]
        return jnp.hstack([self.expansion.households(innovations.common, points, offsets), states])

    @eqx.filter_jit
    def advance(self, innovations: Both) -> tuple[Both, Both]:
        """This date's vectors, and the next date's states."""
        vectors = Both(self.households(innovations), self.aggregates(innovations.common))
        states = (
            motion.next(vector[..., motion.kept.shape[1] :], vector[..., : motion.kept.shape[1]])
            for motion, vector in zip(self.economy.motion(), vectors, strict=True)
        )
        return vectors, Both(*states)


@eqx.filter_jit
def _carried_over(yesterday: Today, clusters: Clusters) -> Both:
    """Each point starts from the rest of the path of yesterday's nearest."""
    own, common = (jnp.concatenate([v[1:], v[-1:]]) for v in yesterday.expansion.choices)
    return Both(own[:, yesterday.clusters.nearest(clusters.centres)], common)
