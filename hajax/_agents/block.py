"""One population around its steady state. It is all that the orders know of households.

`Stationary` is the same population in the search for a steady state. A block owns E and Λ, in
`local.motion`, and F, in `choice`. It is asked for its Jacobian, its sources and its paths.
"""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._agents.derivatives import Derivatives, with_derivative_ahead
from hajax._agents.envelope import astray
from hajax._agents.foreseen import DateWeights
from hajax._agents.households import Households, Policy
from hajax._agents.jacobian import Jacobian, News, Sequences, news_in_basis
from hajax._agents.linearised import Choice, Local, linearise
from hajax._agents.lotteries import find_lotteries
from hajax._agents.outlook import outlook_of
from hajax._agents.recursions import Moments, Recursions, Wedge
from hajax._agents.sources import LongRun, Source, Sums, long_run, source_of
from hajax._agents.stationary import Stationary
from hajax._agents.steps import Displacement
from hajax._agents.terms import Terms
from hajax._numerics.fixed_basis import FixedBasis
from hajax._numerics.fusion import stored
from hajax._numerics.pointwise import weigh
from hajax._numerics.time_basis import TimeBasis
from hajax._results import RESULTS, Faults, Status

_FEW = 1e-3  # of households

Totals = Float[Array, "fixed totals *k"]


class Given(NamedTuple):
    """The lower terms of an expansion, by degree, as a population meets them at date 0."""

    inputs: tuple[Float[Array, "basis inputs terms"], ...]
    least: Float[Array, "inputs directions"]  # as in `outlook_of`
    moments: tuple[Moments, ...]
    limit: Float[Array, "inputs pairs"] | None = None  # what risk adds to the pairs' inputs
    wedge: Wedge | None = None


class Block(eqx.Module):
    local: Local
    choice: Choice
    sequences: Sequences
    basis: FixedBasis = eqx.field(static=True)

    @property
    def households(self) -> Households:
        return self.choice.households

    def policy_response(
        self, inputs: Float[Array, "basis inputs *k"]
    ) -> Float[Array, "points n_x *k"]:
        """Sum (15): the change in policies when these paths of the inputs are foreseen."""
        inputs = inputs[: self.basis.size]  # no other function overlaps households' sequences
        # In this order XLA transposes only the small factor.
        summed = jnp.tensordot(jnp.moveaxis(inputs, (0, 1), (-2, -1)), self.sequences.anticipation)
        expected = jnp.moveaxis(stored(summed), (-1, -2), (0, 1))
        direct = self.local.by_input @ jnp.tensordot(self.basis.first, inputs, 1)
        return direct + self.local.backward.anticipated(self.local.motion.restored(expected))

    def totals_after(self, u: Float[Array, "points n_x *k"]) -> Totals:
        """Give the path of the totals when `u` is added at date 0, and policies then stay put."""
        leaving = self.local.motion.paired(self.local.forward.leaving(u))
        later = jnp.einsum("tozp,pz...->to...", self.sequences.influence, leaving)
        return later + jnp.tensordot(self.basis.first, self.local.summed(u).sum(axis=0), 0)

    def displaced_totals(self, m: Displacement) -> Totals:
        """Give what a displacement of the distribution at date 0 adds, as I L^t m."""
        return self.totals_after(self.local.forward.carried(m))

    def displacement_after(self, x: Policy) -> Displacement:
        """Apply the paper's M to a change in policies."""
        return self.local.forward.push(weigh(self.local.weights, x))

    def jacobian_to(self, x: Float[Array, "points n_x k"], basis: TimeBasis) -> Jacobian:
        """Give J for further inputs, whose direct effects on policies are these."""
        local = self.local
        by_q = jnp.dstack([local.by_state, x, local.backward.by_expected])
        news = news_in_basis(dataclasses.replace(local, by_q=by_q), self.basis)[0]
        return Jacobian.of(news, basis)

    def hessian(self, dispersion: Float[Array, ""]) -> Derivatives:
        return Derivatives((with_derivative_ahead(self.local, self.choice.hessian()),), dispersion)

    def source(
        self,
        derivatives: Derivatives,
        terms: Terms,
        basis: TimeBasis,
        given: Given,
        weights: DateWeights,
        cuts: tuple[int, ...],
    ) -> Source:
        """Give the source of these terms, from the lower ones."""
        local, anticipation = self.local, self.sequences.anticipation
        outlook = outlook_of(local, anticipation, basis, given.inputs, given.least)
        if given.limit is not None:
            outlook = outlook._replace(inputs=(outlook.inputs[0], outlook.inputs[1] + given.limit))
        recursions = Recursions(local, derivatives, terms, local.layout.total_rows, given.wedge)
        return source_of(recursions, outlook, given.moments, weights, cuts)

    def long_run(self, hessian: Derivatives, sums: Sums | None, risk: Policy) -> LongRun:
        recursions = Recursions(self.local, hessian, (), self.local.layout.total_rows)
        return long_run(recursions, sums, risk)

    def lotteries(self, order: int) -> Faults | None:
        return find_lotteries(self.local, self.choice, order)

    def check_slopes(self, status: Status) -> Status:
        """After a discrete choice, a policy can bend within a cell."""
        local = self.local
        if local.layout.objective_row is None:
            return status
        mean = functools.partial(self.households.nodes.mean, local.x)
        chosen, slopes = mean(local.x[:, 0]), mean(local.by_state[:, 0, 0])
        is_wrong = astray(local.space.grids[0].points, chosen, slopes)
        mass = jnp.abs(self.households.mass(local.x, local.weights))
        return status.require(mass @ is_wrong <= _FEW * mass.sum(), RESULTS.grid_too_coarse)


class Blocks(NamedTuple):
    """All the blocks of an economy, which may have none."""

    each: tuple[Block, ...]
    news: News  # of all their totals
    explodes: Bool[Array, ""]

    @classmethod
    def around(cls, steady: tuple[Stationary, ...], basis: FixedBasis, inputs: int) -> "Blocks":
        nothing = jnp.zeros((basis.size, basis.size, 0, inputs))
        each, all_news, explodes = [], [News(nothing, nothing)], jnp.array(False)
        for local, choice in map(linearise, steady):
            news, sequences, grows = news_in_basis(local, basis)
            each.append(Block(local, choice, sequences, basis))
            all_news.append(news)
            explodes |= grows
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=2), *all_news)
        return cls(tuple(each), joined, explodes)


def side_by_side(totals: list[Array], dates: int, *columns: int) -> Float[Array, "dates totals *k"]:
    """Join the blocks' totals in the order that G reads them, with zeros after their last row."""
    rest = [(0, 0)] * (1 + len(columns))
    padded = (jnp.pad(own, [(0, dates - len(own)), *rest]) for own in totals)
    return jnp.concatenate([jnp.zeros((dates, 0, *columns)), *padded], axis=1)
