"""Sequences of the form `first @ lead^t @ coefficients`, as kernels of moving averages."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class Shift(eqx.Module):
    """An orthonormal basis whose span is closed under the lead."""

    first: Float[Array, " basis"]  # each function at date 0
    lead: Float[Array, "basis basis"]

    @property
    def size(self) -> int:
        return len(self.first)

    def advance(self, coefficients: Float[Array, "basis *rest"]) -> Float[Array, "basis *rest"]:
        """Give the same sequence from date 1 on."""
        return jnp.tensordot(self.lead, coefficients, 1)

    def with_lag(self, coefficients: Float[Array, "basis *rest"]) -> tuple[Array, Array]:
        """Give a sequence and its exact lag, in `longer`."""
        start = jnp.tensordot(self.first[None], coefficients, 1)
        now = jnp.concatenate([start, self.advance(coefficients)])
        return now, jnp.concatenate([jnp.zeros_like(start), coefficients])

    @property
    def longer(self) -> "Shift":
        """This is the basis with one more single date."""
        lead = jnp.pad(jnp.vstack([self.first, self.lead]), ((0, 0), (1, 0)))
        return Shift(jnp.eye(1, self.size + 1)[0], lead)

    def with_lags(
        self, coefficients: Float[Array, "basis *rest"], lags: int
    ) -> tuple["Shift", Float[Array, "lags+1 longer *rest"]]:
        """Give a basis with more single dates, and in it a sequence and each of its exact lags."""
        basis, each = self, coefficients[None]
        for _ in range(lags):
            now, before = jax.vmap(basis.with_lag)(each)
            basis, each = basis.longer, jnp.concatenate([now, before[-1:]])
        return basis, each

    def convolve(
        self, kernels: Float[Array, "basis inputs *rest"], inputs: Float[Array, "length inputs"]
    ) -> Float[Array, "length *rest"]:
        """Sum kernel[t - s] * inputs[s] over s <= t and over inputs."""

        def step(memory: Array, new: Array) -> tuple[Array, Array]:
            memory = self.lead.T @ memory + jnp.outer(self.first, new)
            return memory, jnp.tensordot(memory, kernels, 2)

        def foreseen(future: Array, new: Array) -> tuple[Array, Array]:
            future = jnp.tensordot(self.lead, future, 1) + jnp.tensordot(new, kernels, (0, 1))
            return future, jnp.tensordot(self.first, future, 1)

        # Carry the inputs' past or the outputs' future, whichever is less.
        size, n, *rest = kernels.shape
        if math.prod(rest) < n:
            return jax.lax.scan(foreseen, jnp.zeros((size, *rest)), inputs)[1]
        return jax.lax.scan(step, jnp.zeros((size, n)), inputs)[1]

    def unroll(self, coefficients: Float[Array, "basis *rest"], length: int) -> Array:
        """Give the sequence at any number of dates, without holding every function at each."""
        return self.convolve(coefficients[:, None], jnp.eye(length, 1))

    def autocovariances(
        self, kernels: Float[Array, "basis n inputs"], covariance: Array, lags: int
    ) -> Float[Array, "lags+1 n n"]:
        """Of `convolve` on white noise, entry [l, i, j] is for i now and j l periods earlier."""
        weighted = kernels @ covariance

        def later(shifted: Array, _: None) -> tuple[Array, Array]:
            return self.advance(shifted), jnp.einsum("bik,bjk->ij", shifted, weighted)

        return jax.lax.scan(later, kernels, length=lags + 1)[1]


class Series(NamedTuple):
    """Stationary series: moving averages of Gaussian innovations, each with its own white noise."""

    basis: Shift
    kernels: Float[Array, "basis series shocks"]
    covariance: Float[Array, "shocks shocks"]  # of the innovations
    errors: Float[Array, " series"]  # the deviation of that noise

    def autocovariances(self, lags: int) -> Float[Array, "lags+1 series series"]:
        moments = self.basis.autocovariances(self.kernels, self.covariance, lags)
        return moments.at[0].add(jnp.diag(self.errors**2))

    def joint(self, dates: int) -> Float[Array, "dates*series dates*series"]:
        """Give the covariance of all the series at so many dates in a row."""
        moments = self.autocovariances(dates - 1)
        both_ways = jnp.concatenate([moments[:0:-1].mT, moments])
        lags = jnp.arange(dates)[:, None] - jnp.arange(dates)
        return both_ways[lags + dates - 1].swapaxes(1, 2).reshape(2 * (dates * len(self.errors),))


def along_diagonals(
    news: Float[Array, "dates *rest"], ratio: Array | float = 1.0, axis: int = 1
) -> Float[Array, "dates *rest"]:
    """Solve J[t, s] = news[t, s] + ratio * J[t - 1, s - 1], where s runs along `axis`."""
    shifts = [(0, 0, 0)] * news.ndim
    shifts[axis] = 1, -1, 0

    def next_row(above: Array, row: Array) -> tuple[Array, Array]:
        return (row + ratio * jax.lax.pad(above, 0.0, shifts[1:]),) * 2

    return jax.lax.scan(next_row, jnp.zeros_like(news[0]), news)[1]
