"""The recursions for policies and for the distribution, with the order as a parameter.

At second order they are Lemmas 3(SO) and 4(SO). A direction is a first-order history: a path of
aggregates and a displaced distribution.

A choice is x(q) as in `linearised`. The last part of q is the change in next period's functions at
the state that is chosen, so the chain rule gives every derivative of policies from lower ones.

A change in the distribution acts on a function through its slopes at each point, and is carried as
their weights: mass times moments of the displacement. The first degree has m, and the second has B
and C, as in Corollary 2(SO). Where probabilities move, the first moment has a last row for the
change in mass, as in `mass`.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.derivatives import Derivatives
from hajax._agents.linearised import Local
from hajax._agents.steps import Forward, anticipated
from hajax._agents.terms import Derivative, Jets, Key, Product, Terms, below, faa_di_bruno, leibniz
from hajax._numerics.fusion import stored
from hajax._numerics.pointwise import product, select

Policies = dict[Key, Derivative]  # for some rows of x
Moments = tuple[Float[Array, "points *states terms"], ...]  # of one degree, from the first
# What risk adds to the pairs' expectations and to their slopes, as `LawOfMotion.kept` gives them.
Wedge = tuple[Float[Array, "states n_f pairs"], Float[Array, "states n_f n_z pairs"]]


class Foreseen(NamedTuple):
    """All that a date's policies follow from."""

    following: Policies  # the expected rows of next period's, as `LawOfMotion.kept` gives them
    inputs: tuple[Float[Array, "*dates inputs terms"], ...]  # by degree; the highest may be missing


class Moved(NamedTuple):
    """One step of the distribution."""

    moments: tuple[Moments, ...]  # by degree
    u: tuple[Float[Array, "points rows terms"], ...]  # the integrands of totals, from degree two
    sources: tuple[Array, Array]  # what lower terms add to the highest's u and C: the paper's D, c


class Recursions(eqx.Module):
    """The recursions for some terms, keeping the states and some more rows of x."""

    local: Local
    derivatives: Derivatives
    wedge: Wedge | None
    terms: Terms = eqx.field(static=True)
    rows: tuple[int, ...] = eqx.field(static=True)
    followed: tuple[int, ...] = eqx.field(static=True)  # those, and the expected variables

    def __init__(
        self,
        local: Local,
        derivatives: Derivatives,
        terms: Terms,
        wanted: tuple[int, ...],
        wedge: Wedge | None = None,
    ):
        self.local, self.derivatives, self.terms, self.wedge = local, derivatives, terms, wedge
        self.rows = tuple(sorted({*range(local.width), *wanted}))
        self.followed = tuple(sorted({*self.rows, *local.layout.expected_rows}))

    @property
    def order(self) -> int:
        return 1 + len(self.derivatives.higher)

    @property
    def keys(self) -> list[Key]:
        """List the derivatives of policies, each after those that it needs."""
        return [(total - k, k) for total in range(1, self.order + 1) for k in range(total)]

    @property
    def step(self) -> Forward:
        return self.local.forward.only(self.rows)

    def totals(self, u: Float[Array, "points rows *k"]) -> Float[Array, "totals *k"]:
        return select(u, tuple(map(self.rows.index, self.local.layout.total_rows))).sum(axis=0)

    def at_end(self) -> Policies:
        """Give what is expected once the economy is back at rest."""
        local = self.local

        def nothing(degree: int, states: int) -> Derivative:
            shape = *(local.n_z,) * states, len(below(self.terms, degree))
            return jnp.zeros((local.motion.states, local.size.shape[1], *shape))

        return self._wedged({key: nothing(*key) for key in self.keys})

    def going_back(self) -> Callable[[Foreseen], tuple[Policies, Array]]:
        """Give the step to what is foreseen a date earlier. It also gives the highest's source."""
        choose = self.choosing(self.local.layout.expected_rows)

        def earlier(now: Foreseen) -> tuple[Policies, Array]:
            policies, source = choose(now)
            return self._wedged(self.local.motion.kept(policies)), source

        return earlier

    def _wedged(self, kept: Policies) -> Policies:
        return kept | {(2, k): kept[2, k] + w for k, w in enumerate(self.wedge or ())}

    def choosing(self, rows: tuple[int, ...]) -> Callable[[Foreseen], tuple[Policies, Array]]:
        """Give the function that solves (25) for these rows, and gives the highest's source."""
        local, order, n_z, siblings = self.local, self.order, self.local.n_z, self.local.siblings
        x = _Choice(self, rows, self.keys, self.derivatives.seen_from_outside)
        lower = [key for key in self.keys if sum(key) < order]
        z = _Choice(self, tuple(range(n_z)), lower, self.derivatives.seen_from_inside)
        by_input, by_expected = jnp.split(x.by_q, [local.n_inputs], axis=-1)
        heeded = functools.partial(anticipated, siblings, by_expected)

        def choose(now: Foreseen) -> tuple[Policies, Float[Array, "points rows terms"]]:
            e, q, chosen = Jets(local.motion.restored(now.following)), Jets({}), Jets(z.at_rest)
            policies = {}
            for key in self.keys:
                (degree, states), bent = key, self._through_choice(key, e, chosen)
                if sum(key) == order:
                    policies[key] = stored(x.forms(key, q) + heeded(stored(_total(bent))))
                    continue
                own = siblings.gather(_total([*bent, *[e[degree, 0]] * (not states)]))
                if not states:
                    X = now.inputs[degree - 1]
                    own = jnp.hstack([jnp.broadcast_to(X, (len(own), *X.shape)), own])
                q[key] = stored(own)
                policies[key], chosen[key] = stored((x.of(key, q), z.of(key, q)))
            source = policies[order, 0]
            highest = sum((by_input @ X for X in now.inputs[order - 1 :]), heeded(e[order, 0]))
            return policies | {(order, 0): stored(source + highest)}, source

        return choose

    def _through_choice(self, key: Key, e: Jets, chosen: Jets) -> Iterator[Derivative]:
        """Give what expectations gain because a change in next period's functions has slopes."""
        n_z, (degree, states) = self.local.n_z, key
        for head in range(1, degree + 1):
            for (changed, factors), count in leibniz(self.terms, key, n_z, head).items():
                if factors:
                    slopes = e.picked(changed, (head, len(factors)))
                    slopes = jnp.expand_dims(slopes, range(-1 - states, -1))
                    yield count * _applied(slopes, _placed(chosen, factors, states, n_z))

    def start(self, known: tuple[Moments, ...]) -> tuple[Moments, ...]:
        """The lower degrees are `known` on the states, and the highest starts from nothing."""
        local, n = self.local, len(self.terms)
        shapes = (local.width,), *((local.n_z,) * k for k in range(2, self.order + 1))
        highest = tuple(jnp.zeros((len(local.x), *shape, n)) for shape in shapes)
        return *jax.tree.map(local.motion.split, known), highest

    def moving(self) -> Callable[[tuple[Moments, ...], Policies], Moved]:
        """Give the function that takes one step of (30)."""
        step, derivatives = self.step, self.derivatives
        mass, width, n_z = step.mass, step.width, step.n_z
        at_rest = _Choice(self, self.rows, [], derivatives.seen_from_outside).at_rest
        moving_on = step.only(tuple(range(width)))

        def move(moments: tuple[Moments, ...], policies: Policies) -> Moved:
            x = Jets(at_rest | policies)
            first = moving_on.integrand(moments[0][0], x[1, 0][:, :width])
            leaving: list[Moments] = [(mass.leaving(first),)]
            integrands = []
            for degree in range(2, self.order + 1):
                sizes, own = range(1, degree + 1), moments[degree - 1]
                sources = self._products(degree, range(degree), moments, x)
                carried = self._products(degree, [degree], moments, x)
                u, *K = (_total(s[j] for s in (sources, carried) if j in s) for j in sizes)
                integrands.append(u := stored(step.integrand(own[0], x[degree, 0]) + u))
                higher = [mass.surviving(v[:, *(slice(n_z),) * j]) for j, v in enumerate(K, 2)]
                following = [step.leaving(u), *higher]
                for j, v in enumerate(K if mass.moves else ()):
                    following[j] += mass.correlated(v)
                leaving.append(tuple(following))
            arrived = ((mass.arrived(m), *rest) for m, *rest in step.motion.push(leaving))
            return Moved(tuple(arrived), tuple(integrands), (sources[1], sources[2]))

        return move

    def _products(
        self, degree: int, heads: Iterable[int], moments: tuple[Moments, ...], x: Jets
    ) -> dict[int, Array]:
        """Sum the moments of these degrees times derivatives of x, by the number of the latter.

        A single one has all rows, and several have those that move on. What `Forward.integrand`
        holds is left out.
        """
        step, n_z = self.step, self.local.n_z
        found: dict[int, list[Array]] = {}
        for head in heads:
            for k in range(bool(head) and not step.mass.moves, head + 1):
                own = moments[head - 1][max(k - 1, 0)] if head else step.weights[:, None]
                own = own[:, :n_z] if k else own[:, -1] if head else own
                for (mass, factors), count in leibniz(self.terms, (degree, k), n_z, head).items():
                    if len(factors) < 2 and k < 2 and head in (0, degree):
                        continue
                    rows = step.width if len(factors) > 1 else None
                    slopes = [x.picked(factor)[:, :rows] for factor in factors]
                    value = count * _spread(mass.of(own), slopes, tuple(f.states for f in factors))
                    if not head and len(factors) == 2:
                        is_same = np.eye(step.width, dtype=bool)[..., None]
                        value *= jnp.where(is_same, self.derivatives.dispersion, 1)
                    found.setdefault(len(factors), []).append(value)
        return {j: stored(_total(values)) for j, values in found.items()}


class _Choice:
    """The derivatives of some rows of x(q), cut once into the parts that each date reads."""

    def __init__(
        self,
        recursions: Recursions,
        rows: tuple[int, ...],
        keys: list[Key],
        slopes: Callable[[Local], Float[Array, "points n_x n_q"]],
    ):
        local, derivatives = recursions.local, recursions.derivatives
        self.n_z, self.n_inputs = n_z, _ = local.n_z, local.n_inputs
        self.by_q = select(derivatives.by_q(local), rows)[..., n_z:]
        self.tensors = [select(v, rows) for v in (slopes(local), *derivatives.higher)]
        self.at_rest = {
            (0, k): stored(tensor[:, :, *(slice(n_z),) * k, None])
            for k, tensor in enumerate(self.tensors, 1)
        }
        self.parts = {key: list(self._parts(recursions.terms, key)) for key in keys}

    def _parts(self, terms: Terms, key: Key) -> Iterator[tuple[Array, Product]]:
        """A state enters q only as itself, and moves no input."""
        n_z, states = self.n_z, key[1]
        for factors, count in faa_di_bruno(terms, key, n_z).items():
            own = [f.states for f in factors if not f.degree]
            if all(len(each) == 1 for each in own):
                moving = sorted((f for f in factors if f.degree), key=lambda f: len(f.runs()))
                entries = [slice(n_z + self.n_inputs * bool(f.states), None) for f in moving]
                tensor = self.tensors[len(factors) - 1][:, :, *entries, *(slice(n_z),) * len(own)]
                axes = (n_z if (k,) in own else 1 for k in range(states))
                shape = *tensor.shape[: 2 + len(moving)], *axes, 1
                yield stored(count * tensor.reshape(shape)), tuple(moving)

    def forms(self, key: Key, q: Jets) -> Derivative:
        """Sum the products of lower derivatives of q. Terms that share a factor share its work."""

        def form(tensor: Array, factors: Product) -> Derivative:
            runs = ([f.within(run) for f in factors] for run in factors[0].runs())
            if len(factors) == 1:
                return _applied(tensor, _placed(q, factors, key[1], self.n_z))
            parts = [_applied(tensor, _placed(q, run, key[1], self.n_z)) for run in runs]
            return stored(jnp.concatenate(stored(parts), axis=-1)) if parts[1:] else parts[0]

        return _total(itertools.starmap(form, self.parts[key]))

    def of(self, key: Key, q: Jets) -> Derivative:
        if key == (1, 0):
            return product(self.tensors[0][..., self.n_z :], q[key])
        return self.forms(key, q) + product(self.by_q[..., self.n_inputs * bool(key[1]) :], q[key])


def _total(values: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, values)


def _placed(jets: Jets, factors: Iterable, states: int, n_z: int) -> list[Derivative]:
    """Give each factor an axis for all the states of the product."""
    each = ((jets.picked(f), [n_z if k in f.states else 1 for k in range(states)]) for f in factors)
    return [v.reshape(*v.shape[:2], *axes, v.shape[-1]) for v, axes in each]


@jax.jit
def _applied(tensor: Array, vectors: list[Derivative]) -> Derivative:
    """Contract the axes after the rows with one vector each. The last axes broadcast."""
    for k, vector in enumerate(vectors):
        vector = jnp.expand_dims(vector, range(2, 2 + len(vectors) - k))
        shape = tensor.shape[:2] + tensor.shape[3:], vector.shape[:1] + vector.shape[2:]
        tensor = stored(tensor) if k else tensor
        terms = (tensor[:, :, i] * vector[:, i] for i in range(vector.shape[1]))
        tensor = sum(terms, jnp.zeros(np.broadcast_shapes(*shape)))
    return tensor


@functools.partial(jax.jit, static_argnames="states")
def _spread(
    moment: Float[Array, "points *states terms"],
    slopes: list[Derivative],
    states: tuple[tuple[int, ...], ...],
) -> Float[Array, "points *rows terms"]:
    """Contract each of a moment's states with the factor that has it. Each factor adds its rows."""
    n, sizes = len(slopes), moment.shape[1:-1]
    value = jnp.expand_dims(moment, range(1, 1 + n))
    for i, (slope, own) in enumerate(zip(slopes, states, strict=True)):
        rows = (slope.shape[1] if k == i else 1 for k in range(n))
        axes = [size if k in own else 1 for k, size in enumerate(sizes)]
        slope = slope.reshape(len(slope), *rows, *axes, slope.shape[-1])
        entries = ([slice(k, k + 1) for k in range(m)] if m > 1 else [slice(None)] for m in axes)
        value = _total(
            value[..., *at, :] * slope[..., *at, :] for at in itertools.product(*entries)
        )
        value = stored(value) if i + 1 < n and max(axes, default=1) > 1 else value
    return value.reshape(*value.shape[: 1 + n], value.shape[-1])
