"""Equation (32): X_ZZ for pairs of first-order directions, and likewise X_ZZZ for triples."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._agents.block import Given, side_by_side
from hajax._agents.derivatives import Derivatives
from hajax._agents.recursions import Moments, Policies, Wedge
from hajax._agents.sources import Sums
from hajax._agents.terms import Terms, picks
from hajax._compilation.stages import piece
from hajax._equilibrium.steady import Steady
from hajax._numerics.far_dates import far_dates
from hajax._numerics.mixed import mixed_derivative, subsets
from hajax._numerics.pointwise import select
from hajax._perturbation.first_order import Linear
from hajax._perturbation.system import Paths, System
from hajax._perturbation.tail import tail_of

Hessians = tuple[Derivatives, ...]  # one for each block, as are the other tuples here

_far_dates = piece(far_dates)


class Directions(NamedTuple):
    """First-order histories, seen from date 0."""

    before: Float[Array, "n_X directions"]  # X at date -1
    X: Float[Array, "basis n_X directions"]
    totals: Float[Array, "basis totals directions"]
    m: tuple[Float[Array, "states n_z directions"], ...]  # the displacement at date 0

    def join(self, other: "Directions") -> "Directions":
        return jax.tree.map(lambda a, b: jnp.concatenate([a, b], axis=-1), self, other)


def impulses(linear: Linear) -> Directions:
    """Give each innovation, arriving at date 0 in the steady state."""
    _, n_X, shocks = linear.X.shape
    m = tuple(jnp.zeros((b.local.motion.states, b.local.width, shocks)) for b in linear.blocks)
    return Directions(jnp.zeros((n_X, shocks)), linear.X, linear.totals, m)


class Lower(NamedTuple):
    """For the third order, the pairs that its terms hold. Their paths need not clear any market."""

    before: Float[Array, "n_X pairs"]
    X: Float[Array, "basis n_X pairs"]
    limit: Float[Array, "n_X pairs"]  # what risk adds to `X` at every date
    moments: tuple[Moments, ...]
    wedges: tuple[Wedge, ...]


class Curvature(NamedTuple):
    """Terms of the second degree, or of the third."""

    X: Float[Array, "basis n_X terms"]
    missed: Float[Array, "basis n_X terms"]  # the residuals of G that stand for its error
    moments: tuple[Moments, ...]  # of the degree below, in the basis and on the states
    aggregate_sum: Float[Array, "n_X terms cuts"]  # of G's forms over all dates
    sums: tuple[Sums, ...]
    first: tuple[Policies, ...]  # as in `Source`


Arguments = tuple[Float[Array, "n terms"], ...]  # the change in G's lag, now, lead and totals


def aggregate_forms(
    steady: Steady, lower: Sequence[Arguments], terms: Terms
) -> Float[Array, "n_X terms"]:
    """Differentiate G along the `lower` terms, which are by degree."""
    degree = len(terms[0])

    def form(*changes: tuple[Array, ...]) -> Float[Array, " n_X"]:
        at = steady.arguments, *changes
        return mixed_derivative(lambda v: steady.economy.aggregate(*v), at)

    changes = (
        tuple(select(part, picks(terms, degree, own), axis=-1) for part in lower[len(own) - 1])
        for own in subsets(degree)[:-1]
    )
    return jax.vmap(form, -1, -1)(*changes)


def solve_curvature(
    linear: Linear,
    derivatives: Hessians,
    directions: Directions,
    terms: Terms,
    beside: Float[Array, "shocks directions"] | None = None,
    lower: Lower | None = None,
) -> Curvature:
    """Each direction is solved to its own size, or to that of the innovations `beside` it."""
    if not linear.blocks:
        return _without_households(linear, directions, terms, lower)
    basis, system, n = linear.basis, linear.system, len(terms)
    paths = (directions.X, lower.X) if lower else (directions.X,)
    scaled, lasts = tuple(X / system.scale[:, None] for X in paths), lower and lower.limit.any(0)
    tail = tail_of(basis, _far_dates(basis), scaled, terms, lasts)  # type: ignore[arg-type]
    end, cuts = basis.horizon, tuple((tail.late.ravel() + 1).tolist())
    weights = tail.weights[..., :0] if lower else tail.weights  # only pairs add to the ergodic mean
    inputs, squares = tuple(system.reads @ X for X in paths), system.reads @ (linear.X**2).sum(0)
    least = jnp.zeros_like(inputs[0][0]) if beside is None else squares @ beside**2

    sources = []
    for k, (block, m) in enumerate(zip(linear.blocks, directions.m, strict=True)):
        given = Given(inputs, least, ((m,),))
        if lower:
            moments = (m,), lower.moments[k]
            given = Given(inputs, least, moments, system.reads @ lower.limit, lower.wedges[k])
        sources.append(block.source(derivatives[k], terms, basis, given, weights, cuts))
    *between, totals = (
        side_by_side(list(each), end, each[0].shape[-1])
        for each in zip(*(source.totals for source in sources), strict=True)
    )

    def dated(before: Array, X: Array, totals: Array) -> Arguments:
        return jnp.concatenate([before[None], X[: end - 1]]), X[:end], X[1:], totals

    X = [basis.evaluate(each, end + 1) for each in paths]
    v = [dated(directions.before, X[0], basis.evaluate(directions.totals, end))]
    v += [dated(lower.before, X[1] + lower.limit, *between)] if lower else []
    forms = jax.vmap(lambda now: aggregate_forms(linear.steady, now, terms))(v)
    residuals, columns = forms + system.by_total @ totals, 2 * n * len(cuts)
    left = linear.displaced([s.left.reshape(*s.left.shape[:2], columns) for s in sources], columns)
    projected, shorter = tail.close(
        residuals, left.reshape(*left.shape[:2], n, 2, *tail.late.shape)
    )
    return Curvature(
        system.solve(projected),
        shorter - projected + _outside(system, residuals, projected),
        tuple(tuple(map(tail.project, source.moments)) for source in sources),
        jnp.einsum("txp,tpc->xpc", forms, weights),
        tuple(source.sums for source in sources),
        tuple(source.first for source in sources),
    )


def _without_households(
    linear: Linear, directions: Directions, terms: Terms, lower: Lower | None
) -> Curvature:
    """The source at a date needs no other date, so nothing has to be extrapolated."""
    basis, far = linear.basis, _far_dates(linear.basis)
    end, head = basis.horizon, basis.values(basis.horizon)
    earlier = jnp.vstack([head[:-1], basis.delay(far.values.T, end - 1).T])
    rows = jnp.vstack([basis.first, earlier @ basis.lead])

    def dated(before: Array, X: Array, limit: Array | float = 0.0) -> Arguments:
        paths = (earlier, X), (rows, X), (rows, basis.advance(X))
        lag, now, lead = (jnp.tensordot(*each, 1) + limit for each in paths)
        return jnp.concatenate([before[None], lag]), now, lead, now[:, :0]

    v = [dated(*directions[:2]), *([dated(*lower[:3])] if lower else [])]
    early, late = jnp.split(
        jax.vmap(lambda now: aggregate_forms(linear.steady, now, terms))(v), [end]
    )
    beyond = basis.delay(jnp.einsum("cbt,txp->bcxp", far.fits, late), end).swapaxes(0, 1)
    projected, rough = jnp.tensordot(head.T, early, 1) + beyond
    total = early.sum(axis=0)[..., None] + jnp.einsum("txp,ct->xpc", late, far.sums)
    missed = rough - projected + _outside(linear.system, early, projected)
    return Curvature(linear.system.solve(projected), missed, (), total, (), ())


@piece
def _outside(system: System, residuals: Float[Array, "T n_X pairs"], projected: Paths) -> Paths:
    """Give the worst stretch of what the basis leaves out of a source, moved to the first dates."""
    system, residuals, projected = jax.lax.stop_gradient((system, residuals, projected))
    basis, dates = system.basis, system.basis.dates
    outside = residuals - basis.evaluate(projected, basis.horizon)
    reach = (jnp.abs(system.impulses[:dates]) / system.scale[:, None]).max(axis=(0, 1))
    starts = (reach @ jnp.abs(outside)).argmax(axis=0) - dates // 2

    def stretch(series: Array, start: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(series, jnp.maximum(start, 0), dates)

    worst = jax.vmap(stretch, -1, -1)(outside, starts)
    return jnp.pad(worst, ((0, basis.size - dates), (0, 0), (0, 0)))
