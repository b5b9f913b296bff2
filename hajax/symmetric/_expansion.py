"""One quantity's Taylor polynomial, as users see it."""

from collections import Counter
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._arguments import whole_number
from hajax._names import Names, Table, position
from hajax._results import Outcome, over_batch
from hajax.symmetric._period import Policy
from hajax.symmetric._points import Point, States, Weights, labels, locate
from hajax.symmetric._ring import Monomial, Ring

Direction = str | tuple[str, int]


class Expansion(Outcome):
    """A polynomial in the states' deviations from the steady state, and in sigma.

    A quantity of next period is also one in the innovations, which go by `"innovation.z"`.
    """

    _policy: Policy
    _terms: Float[Array, " terms"]
    _ahead: bool = eqx.field(static=True)
    _common: bool = eqx.field(static=True)  # whether it is the same for all households

    @property
    def _ring(self) -> Ring:
        return self._policy.rings.ahead if self._ahead else self._policy.rings.today

    @property
    def _labels(self) -> tuple[Names, Names]:
        return labels(self._policy.economy.layout, self._ahead)

    def __repr__(self) -> str:
        own, common = self._labels
        return f"Expansion(order {self._ring.order} in {', '.join(own + common)})"

    @over_batch
    def __call__(self, states: States | None = None, weights: Weights = None) -> Array:
        """Its value at a cross-section, given as for `Solution.policy`."""
        point, shape = locate(self._policy, states, weights, self._ahead)
        values = self._status.mask(evaluate(point, self._ring, self._terms[:, None])[:, 0])
        return values[0] if self._common else values.reshape(shape)

    @over_batch
    def derivative(self, directions: Sequence[Direction]) -> Float[Array, ""]:
        """For household 0 at the steady state, with sigma at zero.

        `("k", 0)` is its own state, `("k", 1)` another household's, and `"z"` a common one.
        """
        directions = [directions] if isinstance(directions, str) else list(directions)
        if len(directions) > self._ring.order:
            raise ValueError(
                f"This derivative needs a solve with `order={len(directions)}`, not "
                f"{self._ring.order}."
            )
        own, common = [], []
        for direction in directions:
            generator, household = self._direction(direction)
            if household is None:
                common.append(generator)
            else:
                own.append((generator, household))
        share, last = self._policy.economy.inverse_population, max([0] + [h for _, h in own])
        exists = ((last + 0.5) * share < 1) | ~self.ok
        if not isinstance(exists, jax.core.Tracer) and not exists:
            raise ValueError(
                f"There is no household {last}. They count from 0 to {1 / share - 1:g}."
            )
        parts = self._ring.derivative(own, common).items()
        total = sum(count * self._terms[row] * share**power for (row, power), count in parts)
        return self._status.mask(total * jnp.where(exists, 1.0, jnp.nan))

    def _direction(self, direction: Direction) -> tuple[int, int | None]:
        own, common = self._labels
        is_pair = isinstance(direction, tuple | list) and len(direction) == 2
        name = direction[0] if is_pair else direction
        generator = position("state", name, own + common)  # type: ignore[arg-type]
        if is_pair and generator >= len(own):
            raise ValueError(f'{name!r} is common to all households. Write it as "{name}".')
        if not is_pair and generator < len(own):
            raise ValueError(
                f'Say whose {name!r}: ("{name}", 0) is the own one, and ("{name}", 1) another\'s. '
                "Put the directions in a list."
            )
        return generator, whole_number("household", direction[1], 0) if is_pair else None

    @over_batch
    def terms(self) -> Table:
        """The coefficient of each monomial. `<k^2>` is households' mean squared deviation of k."""
        ring, names = self._ring, sum(self._labels, ())

        def spelled(monomial: Monomial, names: Sequence[str]) -> str:
            powers = (names[g] + f"^{k}" * (k > 1) for g, k in Counter(monomial).items())
            return "*".join(powers) or "1"

        generators = [*names, *(f"<{spelled(moment, names)}>" for moment in ring.moments)]
        return Table(
            {
                spelled(monomial, generators): value
                for monomial, value in zip(
                    ring.monomials, self._status.mask(self._terms), strict=True
                )
                if not (self._common and ring.split(monomial)[0])
            }
        )

    @over_batch
    def total(self) -> "Expansion":
        """Its mean over households."""
        terms = self._ring.mean(self._terms)
        return Expansion(self._status, self._policy, terms, self._ahead, True)

    @over_batch
    def expected(self) -> "Expansion":
        """Its expectation over next period's innovations."""
        terms = self._policy.expect(self._terms[:, None])[:, 0] if self._ahead else self._terms
        return Expansion(self._status, self._policy, terms, False, self._common)


evaluate = jax.jit(Point.evaluate, static_argnums=1)
