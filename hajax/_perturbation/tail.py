"""A higher order with households, beyond the last date that is computed.

A source is a sum of products of lower terms, whose aggregates are known at every date. So its
later values follow from a few late ones, by a regression whose kernel is the same sum in their
inner products. The displacement B that sources build up fades at the distribution's own pace.
Everything is cut at two dates, and the difference estimates the error.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.terms import Factor, Terms, faa_di_bruno
from hajax._compilation.stages import piece
from hajax._numerics.far_dates import FarDates
from hajax._numerics.pointwise import inverse, select
from hajax._numerics.time_basis import TimeBasis

# How far each late date is before the cut, at the usual horizon. Uneven gaps tell cycles apart.
_BEFORE, _USUAL = np.array([0, 1, 3, 8, 17, 33, 58, 94]), 400
_SEASONS = 12
_RIDGE = 1e-8
_DEAD = 1e-13  # of a direction's sum of squares; below this is the basis's own error


class Tail(NamedTuple):
    """The weight of each late date in what follows a cut, from the cut's last date on."""

    basis: TimeBasis
    linear: Float[Array, "basis late lower"]  # for the first cut, and the degree below the highest
    products: Float[Array, "basis terms cuts late"]
    summed: Float[Array, "terms cuts late"]  # over all dates

    @property
    def late(self) -> Int[np.ndarray, "cuts late"]:
        return _late(self.basis)

    @property
    def weights(self) -> Float[Array, "dates terms cuts"]:
        """A source's sum over all dates is its sum with these weights."""
        date = np.arange(self.basis.horizon)[:, None, None]
        beyond = jnp.einsum("tcj,pcj->tpc", np.equal(date, self.late).astype(float), self.summed)
        return beyond + (date <= self.late[:, 0])

    @piece
    def project(self, m: Float[Array, "T points *n_z lower"]) -> Array:
        """Give the coefficients of a moment that is followed to the first cut."""
        basis, late = self.basis, self.late[0]
        beyond = jnp.einsum("bjd,j...d->b...d", basis.delay(self.linear, int(late[0])), m[late])
        return jnp.tensordot(basis.values(len(m)).T, m, 1) + beyond

    @piece
    def close(
        self,
        residuals: Float[Array, "dates n_X terms"],
        left: Float[Array, "basis n_X terms 2 cuts late"],
    ) -> Float[Array, "cuts basis n_X terms"]:
        """Project the residuals of G on the basis, continued beyond each cut.

        `left` is what the displacements in `Source.left` do to G from each late date on.
        """
        basis, ends = self.basis, self.late[:, 0]
        fading, feeding = left[:, :, :, 0], left[:, :, :, 1]
        own = jnp.moveaxis(residuals[self.late], (0, 1), (2, 3))
        direct = jnp.tensordot(basis.first, own - jnp.tensordot(basis.first, fading, 1), 0)
        products = jnp.einsum("apcj,bxpcj->abxpc", self.products, direct + feeding)
        forced = basis.convolution(products.reshape(basis.size, basis.size, -1))
        continued = (fading + direct)[..., 0] + forced.reshape(products.shape[1:])
        kept = np.arange(len(residuals)) < ends[:, None]
        head = jnp.tensordot(basis.values(len(residuals)).T * kept[:, None], residuals, 1)
        return head + jnp.stack(
            [basis.delay(continued[..., k], int(t)) for k, t in enumerate(ends)]
        )


def _late(basis: TimeBasis) -> Int[np.ndarray, "cuts late"]:
    scaled = np.round(_BEFORE * basis.horizon / _USUAL).astype(int)
    # Multiples of the gaps would all fall in the same phase of a short cycle.
    scaled -= (scaled - _BEFORE) % _SEASONS * (scaled > _BEFORE)
    before = np.maximum(scaled, np.arange(len(_BEFORE)))
    return np.array([[basis.horizon], [basis.shorter]]) - 1 - before


@piece
def tail_of(
    basis: TimeBasis,
    far: FarDates,
    lower: tuple[Float[Array, "basis n_X lower"], ...],
    terms: Terms,
    lasts: Bool[Array, " pairs"] | None = None,
) -> Tail:
    """The `lower` terms are by degree, and scaled. A pair that `lasts` also has a limit."""
    X, starts = jnp.dstack(lower), np.cumsum([0, *(each.shape[-1] for each in lower)])
    squares, late = jax.lax.stop_gradient((X**2).sum(axis=(0, 1))), _late(basis)
    X /= jnp.sqrt(jnp.where(squares > 0, squares, 1))
    states = basis.evaluate(X, basis.horizon)[late]
    following = jnp.stack([basis.later(X, int(t) + 1) for t in late[:, 0]])
    among = jnp.einsum("cixd,cjxd->dcij", states, states)
    beyond = jnp.einsum("cbxd,cjxd->dcbj", following, states)

    def kernel(inner: Float[Array, "lower cuts dates late"]) -> Array:
        if lasts is not None:
            inner += jnp.pad(lasts, (starts[1], 0))[:, None, None, None]

        def factor(own: Factor) -> Array:
            return select(inner[starts[own.degree - 1] :], own.picks, axis=0)

        products = faa_di_bruno(terms, (len(terms[0]), 0))
        return jnp.asarray(sum(math.prod(map(factor, product)) for product in products))

    linear = beyond[starts[-2] :, 0] @ _regularised_inverse(among[starts[-2] :, 0], _DEAD)
    products = kernel(far.values @ beyond) @ _regularised_inverse(kernel(among), _DEAD**2)
    return Tail(
        basis,
        basis.delay(linear.transpose(1, 2, 0), 1),
        basis.delay(jnp.einsum("bt,pctj->bpcj", far.fits[0], products), 1),
        far.sums[0] @ products,
    )


def _regularised_inverse(kernel: Float[Array, "*each late late"], floor: float) -> Array:
    size = jnp.trace(kernel, axis1=-2, axis2=-1)[..., None, None] + floor / _RIDGE
    scaled = kernel / size + _RIDGE * np.eye(len(_BEFORE))
    return inverse(scaled.reshape(-1, *kernel.shape[-2:])).reshape(kernel.shape) / size
