"""X_ZZZ for three first-order directions, of which every third-order result is a sum.

A direction is an innovation at date 0 with the state that earlier ones have left. Two earlier
innovations also leave a second-order state. The term is linear in that, so it is an argument of
its own, and the pairs of past directions need no solve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.recursions import Moments, Policies, Wedge
from hajax._agents.terms import Terms, below
from hajax._compilation.stages import announced, stage
from hajax._numerics.loops import lean_scan
from hajax._perturbation.curvature import Hessians, Lower, impulses, solve_curvature
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import combine, futures, past_states
from hajax._perturbation.lags import Lags
from hajax._perturbation.second_order import (
    Quadratic,
    same_date,
)
from hajax._perturbation.truncation import truncation
from hajax._precision import is_recorded

Tree = TypeVar("Tree")


class Expansion(NamedTuple):
    """The lower orders, with each block's derivatives up to the third."""

    linear: Linear
    quadratic: Quadratic
    derivatives: Hessians


class State(NamedTuple):
    """What second-order terms have left at date 0, and the path that they would go on to take."""

    before: Float[Array, "n_X *k"]
    X: Float[Array, "basis n_X *k"]
    moments: tuple[Moments, ...]

    @classmethod
    def after(cls, linear: Linear, X: Float[Array, "basis n_X k"], moments: Any) -> "State":
        """Give the state i + 1 periods into each of these responses, as a sequence in i."""
        return cls(X, futures(linear.basis, X), jax.tree.map(linear.basis.advance, moments))


class Rest(NamedTuple):
    """What risk adds for ever. With its moments, it is the state of the risky steady state."""

    limit: Float[Array, "n_X *k"]
    wedges: tuple[Wedge, ...]


class Triples(NamedTuple):
    """Of two directions, the second counts twice. `state` and `rest` belong to the last two."""

    new: Float[Array, "shocks directions *k"]
    past: Float[Array, "basis shocks directions *k"] | None = None  # weights on `past_states`
    state: State | None = None
    rest: Rest | None = None


class Term(NamedTuple):
    X: Float[Array, "basis n_X *k"]
    error: Float[Array, "n_X *k"]  # from the horizon
    pairs: Float[Array, "basis n_X pairs *k"]  # in the order of `below`
    moments: tuple[Moments, ...]  # of those pairs, in the basis
    first: tuple[Policies, ...]  # as in `Source`


def solve_triples(
    at: Expansion, lags: Lags | None, triples: Triples, keep: Callable[[Term], Any] | None = None
) -> Any:
    """Solve them in turn, and give what `keep` takes of each: by default X and its error.

    `lags` are needed only for directions with a past.
    """

    def solve(own: Triples) -> Any:
        term = _solve(at, *_completed(at, lags, own))
        return (term.X, term.error) if keep is None else keep(term)

    if is_recorded((at, triples)):
        each = jax.tree.map(lambda v: jnp.moveaxis(v, -1, 0), triples)
        found = lean_scan(lambda _, own: (None, solve(own)), None, each)[1]
        return jax.tree.map(lambda v: jnp.moveaxis(v, 0, -1), found)
    # Python's loop lets every caller share one compiled solve.
    found = [
        jax.device_get(solve(_one(triples, np.array(k)))) for k in range(triples.new.shape[-1])
    ]
    return jax.device_put(jax.tree.map(lambda *each: np.stack(each, axis=-1), *found))


@stage
def _one(triples: Triples, k: np.ndarray) -> Triples:
    return jax.tree.map(lambda v: v[..., k], triples)


def _terms(directions: int) -> Terms:
    return ((0, 1, directions - 1),)


@stage
def _completed(at: Expansion, lags: Lags | None, triple: Triples) -> tuple[Array, Array, Lower]:
    """Find the pairs' paths, and put zeros for all that is not given."""
    (linear, quadratic, _), (new, past, state, rest) = at, triple
    X = jnp.einsum("bxij,ip,jq->bxpq", same_date(quadratic), new, new)
    if past is not None:
        loadings = jnp.einsum("fbk,bkq->fq", quadratic.factors.loadings, past)
        crossed = jnp.einsum("bxif,ip,fq->bxpq", lags, new, loadings)
        X += crossed + crossed.mT
    X = X[..., *np.array(below(_terms(new.shape[1]), 2)).T]

    def zeros(*shape: int) -> Array:
        return jnp.zeros((*shape, X.shape[-1]))

    moments, wedges = [], []
    for local in (block.local for block in linear.blocks):
        states, n_z, n_f = local.motion.states, local.n_z, local.size.shape[1]
        moments.append((zeros(states, local.width), zeros(states, n_z, n_z)))
        wedges.append((zeros(states, n_f), zeros(states, n_f, n_z)))
    state = _with_last(State(zeros(X.shape[1]), X, tuple(moments)), state)
    rest = _with_last(Rest(zeros(X.shape[1]), tuple(wedges)), rest)
    past = jnp.zeros((len(X), *new.shape)) if past is None else past
    return new, past, Lower(state.before, state.X, rest.limit, state.moments, rest.wedges)


def _with_last(pairs: Tree, given: Tree | None) -> Tree:
    """Add what is `given` to the last pair."""
    return pairs if given is None else jax.tree.map(lambda v, w: v.at[..., -1].add(w), pairs, given)


@announced("the third order")
def _solve(at: Expansion, new: Array, past: Array, lower: Lower) -> Term:
    linear, quadratic, derivatives = at
    earlier = combine(past_states(linear, quadratic.m), jnp.moveaxis(past, -1, 0))
    directions = jax.tree.map(lambda v, w: v @ new + w, impulses(linear), earlier)
    beside = jax.lax.stop_gradient(jnp.sqrt(new**2 + (past**2).sum(axis=0)))
    found = solve_curvature(linear, derivatives, directions, _terms(new.shape[1]), beside, lower)
    error = truncation(linear.system, found.X, found.missed).error
    return Term(found.X[..., 0], error[:, 0], lower.X, found.moments, found.first)
