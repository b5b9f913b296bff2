"""The accuracy test of Bhandari, Evans, Golosov and Sargent (2021), and its exact solution."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, ArrayLike, Float

import hajax
from hajax.models._huggett import bond_holders


class PRANK(hajax.Model):
    """Annual, with sticky prices. Utility is -exp(-gamma c), so consumption is linear in wealth.

    `Q` is the price of a nominal bond, `q` that of a real one, `pi` net inflation and `C` output
    net of inputs. The Taylor rule's intercept is the exact real rate at rest.
    """

    gamma: float = 1.0  # absolute risk aversion
    sd_skill: float = 0.5
    beta: float = 0.96
    Phi: float = 6.0  # elasticity of substitution between goods
    psi: float = 41.6  # cost of changing prices
    taylor: float = 1.5
    intermediates: float = 0.6  # share of costs
    rho_tfp: float = 0.73
    sd_tfp: float = 0.0  # the exact solution has no aggregate risk; the source's shock is 0.0123

    def states(self) -> dict[str, Any]:
        return {"skill": hajax.AR1(0.0, self.sd_skill)}

    def shocks(self) -> dict[str, Any]:
        return {"tfp": hajax.AR1(self.rho_tfp, self.sd_tfp)}

    def population(self) -> "hajax.small_noise.Population":
        return bond_holders()

    @property
    def resting_price(self) -> Float[Array, ""]:
        """The exact price of a bond at rest."""
        risk = self.gamma * self._supply(0.0, 1 - 1 / self.Phi, 0.0)["W"] * self.sd_skill

        def newton(_: Array, q: Array) -> Array:
            gap = jnp.log(q / self.beta) - (risk * (1 - q)) ** 2 / 2
            return q - gap / (1 / q + risk**2 * (1 - q))

        return jax.lax.fori_loop(0, 12, newton, jnp.asarray(self.beta, dtype=float))

    def _supply(self, tfp: Any, mc: Any, pi: Any) -> dict[str, Any]:
        share = self.intermediates
        Y = jnp.exp(tfp / (1 - share)) * (mc * self.Phi / (self.Phi - 1)) ** (share / (1 - share))
        return {"Y": Y, "W": (1 - share) * mc * Y, "C": (1 - share * mc) * Y - self.psi * pi**2 / 2}

    def _phillips(self, Y: Any, mc: Any, pi: Any, Q: Any, next_pi: Any) -> Any:
        costs = Q * next_pi * (1 + next_pi) ** 2 - pi * (1 + pi)
        return Y * (1 - self.Phi + self.Phi * mc) + self.psi * costs

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        # A finite sample's claims do not quite sum to zero. An equal tax pays for the rest.
        claims = (x.lag.b - X.total.lag.b) / (1 + X.pi)
        return {
            "budget": x.c + X.Q * x.b - (X.C + X.W * x.skill + claims),
            "euler": self.beta * jnp.exp(-self.gamma * (x.lead.c - x.c)) / (1 + X.lead.pi) - X.Q,
        }

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        supply = self._supply(X.tfp, X.mc, X.pi)
        return {name: X[name] - value for name, value in supply.items()} | {
            "phillips": self._phillips(X.Y, X.mc, X.pi, X.Q, X.lead.pi),
            "taylor": X.Q * (1 + X.pi) ** self.taylor - self.resting_price,
            "fisher": X.q / (1 + X.lead.pi) - X.Q,
            "bonds": X.total.b,
        }

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {"c": X.C + (1 - self.beta) * x.lag.b, "b": x.lag.b}

    def aggregate_guess(self) -> dict[str, Any]:
        mc = 1 - 1 / self.Phi
        return {"Q": self.beta, "q": self.beta, "pi": 0.0, "mc": mc} | self._supply(0.0, mc, 0.0)

    def requirements(self) -> dict[str, Any]:
        return {
            "0 < beta < 1": (self.beta > 0) & (self.beta < 1),
            "gamma > 0": self.gamma > 0,
            "Phi > 1": self.Phi > 1,
            "psi >= 0": self.psi >= 0,
            "0 <= intermediates < 1": (self.intermediates >= 0) & (self.intermediates < 1),
        }

    def default_horizon(self) -> int:
        return 150

    def exact(self, tfp: Float[ArrayLike, ""] = 0.0, dates: int = 120) -> hajax.Table:
        """The aggregates after an unforeseen innovation at date 0, without aggregate risk.

        The economy is at rest from `dates` on. A household consumes
        `C + mpc * (W * skill + b_lag / (1 + pi))`.
        """
        return _exact(jax.tree.map(jnp.asarray, self), jnp.asarray(tfp, dtype=float), dates)


@eqx.filter_jit
def _exact(model: PRANK, innovation: Float[Array, ""], dates: int) -> hajax.Table:
    rest, resting_price = model.aggregate_guess(), model.resting_price
    tfp = innovation * model.rho_tfp ** jnp.arange(dates)

    def ahead(values: Array, last: Any) -> Array:
        return jnp.append(values[1:], last)

    def paths(unknowns: Float[Array, "2 dates"]) -> dict[str, Array]:
        pi, mc = unknowns
        Q = resting_price / (1 + pi) ** model.taylor
        q = Q * (1 + ahead(pi, 0.0))
        _, mpc = jax.lax.scan(lambda m, q: (m / (q + m),) * 2, 1 - resting_price, q, reverse=True)
        return {"Q": Q, "q": q, "pi": pi, "mc": mc, **model._supply(tfp, mc, pi), "mpc": mpc}

    def residuals(unknowns: Float[Array, "2 dates"], _: None) -> Float[Array, "2 dates"]:
        X = paths(unknowns)
        risk = ahead(X["mpc"] * X["W"], (1 - resting_price) * rest["W"]) * model.sd_skill
        growth = jnp.log(model.beta / X["q"]) / model.gamma + model.gamma * risk**2 / 2
        phillips = model._phillips(X["Y"], X["mc"], X["pi"], X["Q"], ahead(X["pi"], 0.0))
        return jnp.stack([phillips, ahead(X["C"], rest["C"]) - X["C"] - growth])

    start = jnp.stack([jnp.zeros(dates), jnp.full(dates, rest["mc"])])
    root = optx.root_find(residuals, optx.Newton(1e-12, 1e-12), start).value
    return hajax.Table(paths(root) | {"tfp": tfp})
