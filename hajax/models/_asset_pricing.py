"""Panageas's Lucas tree, from section 5 of Mertens and Judd, with its closed form."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

import hajax

_REGRESSIONS = 2000
_DAMPING = 0.1  # the share of each new regression in the perceived law


class AssetPricing(hajax.Model):
    """One household, whose two taste shocks share an innovation. `ratio` is price over dividend.

    The shocks `a` and `b` are the logs of the paper's A and B. Consumption growth enters the Euler
    equation to the power -gamma, as in the paper's closed form; its equation (20) has 1 - gamma.

    The series in sigma barely converges at the default risk in growth. With `expand_growth=False`
    that risk is integrated exactly, and sigma scales the taste shocks alone.
    """

    gamma: float = 8.0
    beta: float = 1.05
    mu: float = 0.014  # mean log growth
    sd_growth: float = 0.04
    rho_a: float = 0.98
    sd_a: float = 0.1
    rho_b: float = 0.8
    sd_b: float = 0.04
    expand_growth: bool = True

    def shocks(self) -> dict[str, hajax.AR1]:
        tastes = {"a": hajax.AR1(self.rho_a, self.sd_a), "b": hajax.AR1(self.rho_b, self.sd_b)}
        return tastes | ({"growth": hajax.AR1(0.0, self.sd_growth)} if self.expand_growth else {})

    def correlations(self) -> dict[tuple[str, str], float]:
        return {("a", "b"): 1.0}

    def _discount(self, sigma: Any) -> Float[Array, ""]:
        """The mean of beta times growth to the power -gamma."""
        spread = self.gamma * self.sd_growth * (sigma if self.expand_growth else 1.0)
        return self.beta * jnp.exp(spread**2 / 2 - self.gamma * self.mu)

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        surprise = -self.gamma * X.lead.growth if self.expand_growth else 0.0
        factor = self._discount(0.0) * jnp.exp(X.lead.a - X.a + X.lead.b - X.b + surprise)
        return {"euler": factor * (1 + X.lead.ratio) / X.ratio - 1}

    def aggregate_guess(self) -> dict[str, Any]:
        return {"ratio": self._discount(0.0) / (1 - self._discount(0.0))}

    def requirements(self) -> dict[str, Any]:
        finite = "beta exp(-gamma mu + (gamma sd_growth)^2 / 2) < 1, so that the price is finite"
        return {"beta > 0": self.beta > 0, finite: self._discount(1.0) < 1}

    def closed_form(self, a: Any, b: Any, sigma: Any = 1.0, dates: int = 2000) -> Float[Array, ""]:
        """The exact ratio: the paper's (21). After `dates`, the taste shocks count as settled."""
        t, discount = jnp.arange(1, dates + 1), self._discount(sigma)
        loadings = self.sd_a * self.rho_a ** (t - 1) + self.sd_b * self.rho_b ** (t - 1)
        mean = (self.rho_a**t - 1) * a + (self.rho_b**t - 1) * b
        strips = discount**t * jnp.exp(mean + sigma**2 * jnp.cumsum(loadings**2) / 2)
        return strips.sum() + strips[-1] * discount / (1 - discount)

    def perceived_law(
        self, a: Float[ArrayLike, " dates"], b: Float[ArrayLike, " dates"], degree: int = 1
    ) -> hajax.Table:
        """The `ratio` along a path when households forecast it from itself: (22), or its quadratic.

        The law's `coefficients` are a constant, one for each power of the ratio, and one for the
        innovation. They reproduce themselves in a regression, whose `r_squared` comes too. All are
        NaN if no such law is found.
        """
        if degree not in (1, 2):
            raise ValueError(f"`degree` must be 1 or 2, not {degree!r}.")
        a, b, spread = jnp.asarray(a), jnp.asarray(b), self.sd_a + self.sd_b
        innovations = (a[1:] - self.rho_a * a[:-1]) / self.sd_a
        tastes = (self.rho_a - 1) * a + (self.rho_b - 1) * b + spread**2 / 2
        factor = self._discount(1.0) * jnp.exp(tastes)

        def ratio(law: Float[Array, " degree+2"]) -> Float[Array, " dates"]:
            constant, gap = factor * (1 + law[0] + law[-1] * spread), 1 - factor * law[1]
            bend = factor * law[2] * (degree == 2)
            return 2 * constant / (gap + jnp.sqrt(gap**2 - 4 * bend * constant))

        def regress(law: Float[Array, " degree+2"]) -> tuple[Array, Array]:
            p = ratio(law)
            design = jnp.column_stack([*(p[:-1] ** k for k in range(degree + 1)), innovations])
            found, misses, *_ = jnp.linalg.lstsq(design, p[1:])
            return found, 1 - misses[0] / (p[1:].var() * len(innovations))

        start = jnp.zeros(degree + 2).at[0].set(self.closed_form(0.0, 0.0))
        law = jax.lax.fori_loop(
            0, _REGRESSIONS, lambda _, law: law + _DAMPING * (regress(law)[0] - law), start
        )
        found, r_squared = regress(law)
        settled = jnp.where(jnp.allclose(ratio(found), ratio(law), 1e-6, 0), 1.0, jnp.nan)
        results = {"ratio": ratio(law), "coefficients": law, "r_squared": r_squared}
        return hajax.Table({name: settled * value for name, value in results.items()})
