"""A sparse matrix whose rows are all one pattern, shifted: interpolation, and its transpose.

Both products are one primitive, so that each is the other's transpose in reverse mode too. A CPU
spreads by scattering. An accelerator would do that in no fixed order, so it gathers instead.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, Int

from hajax._numerics.fusion import reshaped, stored
from hajax._numerics.platforms import by_platform
from hajax._numerics.pointwise import rows_at
from hajax._numerics.segments import Segments

Weights = Float[Array, "stencil choices"]
Starts = Int[Array, " choices"]

_IN_CACHE = 2**16  # the terms that a CPU forms before it adds them


class Pattern(NamedTuple):
    offsets: tuple[int, ...]  # of a stencil's points from its first, rising
    points: int
    most: int  # stencils that can hold one point


class Stencils(eqx.Module):
    weights: Weights
    starts: Starts
    arrivals: Segments  # of the weights, by the point that they fall on; zero on a CPU
    pattern: Pattern = eqx.field(static=True)

    @classmethod
    def of(cls, weights: Weights, starts: Starts, pattern: Pattern) -> "Stencils":
        order, *edges = _sort.bind(starts, pattern=pattern, depth=0)
        return cls(*stored((weights, starts)), Segments(order, tuple(edges)), pattern)

    @property
    def indices(self) -> Int[Array, "choices stencil"]:
        return self.starts[:, None] + np.array(self.pattern.offsets, np.int32)

    def each_point(self) -> list["Stencils"]:
        """Give, for each point of the stencils, the matrix that reads it alone."""
        ones, single = jnp.ones_like(self.weights[:1]), self.pattern._replace(offsets=(0,))
        return [self.of(ones, self.starts + offset, single) for offset in self.pattern.offsets]

    def interpolate(self, values: Float[Array, "points *rest"]) -> Float[Array, "choices *rest"]:
        return self._times(values, False)

    def spread(self, mass: Float[Array, "choices *rest"]) -> Float[Array, "points *rest"]:
        """Apply the transpose."""
        return self._times(mass, True)

    def _times(self, values: Array, spreads: bool) -> Array:
        flat = reshaped(values.astype(self.weights.dtype), len(values), values.size // len(values))
        operands = self.weights, flat, self.starts, *jax.tree.leaves(self.arrivals)
        (result,) = _multiply.bind(*operands, pattern=self.pattern, spreads=spreads, depth=0)
        return reshaped(result, len(result), *values.shape[1:])


def _around(pattern: Pattern, values: Float[Array, "points k"], starts: Starts) -> list[Array]:
    """Read each point of the stencils. Shifting the values leaves one index to load."""
    span = pattern.points - pattern.offsets[-1]
    return [rows_at(values[offset : offset + span], starts) for offset in pattern.offsets]


def _scattered(pattern: Pattern, weights: Weights, mass: Array, starts: Starts, _: Any) -> Array:
    """XLA adds a window quickly only if it is one stretch of memory, as a row of a stencil is."""
    (choices, k), offsets = mass.shape, np.array(pattern.offsets, np.int32)
    rows = offsets[:: np.count_nonzero(offsets == np.arange(len(offsets)))]
    layout = jax.lax.ScatterDimensionNumbers((1,), (), (0,))

    def add(moved: Array, weights: Weights, mass: Array, starts: Starts) -> Array:
        places = k * (starts[:, None] + rows).reshape(-1, 1)
        parts = stored(weights.T[..., None] * mass[:, None]).reshape(len(places), -1)
        return jax.lax.scatter_add(moved, places, parts, layout, mode="promise_in_bounds")

    moved, turns = jnp.zeros(pattern.points * k, mass.dtype), -(-weights.size * k // _IN_CACHE)
    if turns == 1:
        return add(moved, weights, mass, starts).reshape(pattern.points, k)
    size = -(-choices // turns)

    def add_some(turn: Array, moved: Array) -> Array:
        first = jnp.minimum(turn * size, choices - size)  # the last turn may overlap
        cut = functools.partial(jax.lax.dynamic_slice_in_dim, start_index=first, slice_size=size)
        is_new = first + np.arange(size) >= turn * size
        return add(moved, cut(weights, axis=1) * is_new, cut(mass), cut(starts))

    return jax.lax.fori_loop(0, turns, add_some, moved).reshape(pattern.points, k)


def _gathered(
    pattern: Pattern, weights: Weights, mass: Array, _: Starts, arrivals: Segments
) -> Array:
    terms = rows_at(weights.ravel(), arrivals.order)[:, None]
    return arrivals.sums(terms * rows_at(mass, arrivals.order % len(mass)), pattern.most)


def _product(*operands: Array, pattern: Pattern, spreads: bool) -> list[Array]:
    weights, values, starts, order, *edges = operands
    if not values.size:
        return [jnp.zeros((pattern.points if spreads else len(starts), 0), values.dtype)]
    if spreads:
        cpu, other = (functools.partial(way, pattern) for way in (_scattered, _gathered))
        return [by_platform(cpu, other, weights, values, starts, Segments(order, tuple(edges)))]
    each = zip(weights, _around(pattern, values, starts), strict=True)
    return [functools.reduce(jnp.add, (weight[:, None] * read for weight, read in each))]


def _arrivals(starts: Starts, *, pattern: Pattern) -> list[Array]:
    def sort(starts: Starts) -> list[Array]:
        keys = (starts + np.array(pattern.offsets, np.int32)[:, None]).ravel()
        return jax.tree.leaves(Segments.of(keys, pattern.points, pattern.most))

    def skip(starts: Starts) -> list[Array]:
        return [jnp.zeros(each.shape, each.dtype) for each in jax.eval_shape(sort, starts)]

    return by_platform(skip, sort, starts)


def _mapped(function: Callable, depth: int) -> Callable:
    return _mapped(jax.vmap(function), depth - 1) if depth else function


def _primitive(name: str, function: Callable[..., list[Array]]) -> Primitive:
    """Make one whose operands have `depth` leading axes, over which the function is mapped."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    @functools.partial(jax.jit, static_argnames=("depth", "pattern", "spreads"), inline=True)
    def run(*operands: Array, depth: int, **settings: Any) -> list[Array]:
        return _mapped(functools.partial(function, **settings), depth)(*operands)

    def shapes(*operands: Any, **settings: Any) -> list[Any]:
        given = (jax.ShapeDtypeStruct(each.shape, each.dtype) for each in operands)
        results = run.eval_shape(*given, **settings)
        return [operands[0].update(shape=v.shape, dtype=v.dtype, weak_type=False) for v in results]

    primitive.def_impl(run)
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(run, multiple_results=True))
    batching.primitive_batchers[primitive] = functools.partial(_with_leading_axis, primitive)
    return primitive


def _with_leading_axis(
    primitive: Primitive, operands: Sequence[Array], axes: Sequence[Any], depth: int, **rest: Any
) -> tuple[list[Array], list[int]]:
    each = list(zip(operands, axes, strict=True))
    size = next(v.shape[axis] for v, axis in each if axis is not None)
    leading = (batching.bdim_at_front(v, axis, size) for v, axis in each)
    results = primitive.bind(*leading, depth=depth + 1, **rest)
    return results, [0] * len(results)


def _batched(operands: Sequence[Array], axes: Sequence[Any], **settings: Any) -> tuple[list, list]:
    """If only the values are mapped over, they are further columns."""
    (weights, values, *rest), (of_weights, of_values, *of_rest) = operands, axes
    if any(axis is not None for axis in (of_weights, *of_rest)):
        return _with_leading_axis(_multiply, operands, axes, **settings)
    values = jnp.moveaxis(values, of_values, -2)
    (result,) = _multiply.bind(weights, jax.lax.collapse(values, -2), *rest, **settings)
    return [result.reshape(*result.shape[:-1], *values.shape[-2:])], [values.ndim - 2]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], **settings: Any) -> tuple[list, list]:
    (weights, values, *rest), (by_weights, by_values, *_) = primals, tangents
    terms = [
        _multiply.bind(*pair, *rest, **settings)[0]
        for pair in ((by_weights, values), (weights, by_values))
        if not any(isinstance(each, ad.Zero) for each in pair)
    ]
    return _multiply.bind(*primals, **settings), [functools.reduce(jnp.add, terms)]


def _transposed(
    cotangents: Sequence[Any], weights: Any, values: Any, *rest: Array, spreads: bool, **more: Any
) -> list[Any]:
    cotangent, unmoved = ad.instantiate_zeros(cotangents[0]), [None] * len(rest)
    if ad.is_undefined_primal(values):
        (result,) = _multiply.bind(weights, cotangent, *rest, spreads=not spreads, **more)
        return [None, result, *unmoved]

    def by_weights(at_points: Array, at_choices: Array, starts: Starts) -> Weights:
        return (jnp.stack(_around(more["pattern"], at_points, starts)) * at_choices).sum(axis=-1)

    sides = (cotangent, values) if spreads else (values, cotangent)
    return [_mapped(by_weights, more["depth"])(*sides, rest[0]), None, *unmoved]


_sort, _multiply = _primitive("stencil_arrivals", _arrivals), _primitive("stencils", _product)
batching.primitive_batchers[_multiply] = _batched
ad.primitive_jvps[_multiply], ad.primitive_transposes[_multiply] = _jvp, _transposed
