"""Optimal policy with heterogeneous households, after Bhandari, Evans, Golosov and Sargent (2021).

The equations are the constraints and first-order conditions of a planner who commits. Its
multipliers are `v` on a household's budget, `kappa` on its Euler equation, `Xi` on resources and
`La` on the Phillips curve. The plan starts where last period's `kappa` and `La` are zero.

`kappa` is per unit of Pareto weight. Otherwise the richest would dwarf all others in clustering.
"""

import abc
from typing import Any

import jax.numpy as jnp

import hajax
from hajax.models._ramsey_population import at_rest, synthetic_population


class _Annual(hajax.Model):
    """Utility is c^(1 - nu) / (1 - nu) - n^(1 + g) / (1 + g)."""

    beta: float = 0.96
    nu: float = 3.0
    g: float = 2.0
    spending: float = 0.14187177  # 15% of output at rest
    tax_labour: float = 0.24
    Phi: float = 6.0  # elasticity of substitution between goods
    rho_tfp: float = 0.73
    sd_tfp: float = 0.0123

    def shocks(self) -> dict[str, Any]:
        return {"tfp": hajax.AR1(self.rho_tfp, self.sd_tfp)}

    def requirements(self) -> dict[str, Any]:
        return {
            "0 < beta < 1": (self.beta > 0) & (self.beta < 1),
            "nu > 0": self.nu > 0,
            "g > 0": self.g > 0,
            "Phi > 1": self.Phi > 1,
            "tax_labour < 1": self.tax_labour < 1,
        }

    def default_horizon(self) -> int:
        return 200


class _StickyPrices(_Annual):
    psi: float = 20.0  # cost of changing prices
    rho_elasticity: float = 0.8
    sd_elasticity: float = 0.04  # of the innovation to log Phi

    def shocks(self) -> dict[str, Any]:
        elasticity = hajax.AR1(self.rho_elasticity, self.sd_elasticity)
        return {**super().shocks(), "elasticity": elasticity}

    def _elasticity(self, X: hajax.Variables) -> Any:
        return self.Phi * jnp.exp(X.elasticity)

    def _firms(self, X: hajax.Variables) -> dict[str, Any]:
        Phi, discount = self._elasticity(X), self.beta * (X.C / X.lead.C) ** self.nu
        costs = discount * X.lead.pi * (1 + X.lead.pi) - X.pi * (1 + X.pi)
        return {
            "resources": X.N - self.psi * X.pi**2 / 2 - X.C - self.spending,
            "phillips": X.N * (1 - Phi + Phi * X.W) + self.psi * costs,
        }

    def _promise(self, X: hajax.Variables) -> Any:
        """The worth of pi (1 + pi), through today's Phillips curve and yesterday's."""
        return self.psi * (X.lag.La - X.La) * X.C**-self.nu


class _Households(_Annual):
    """`shares` of equity and the `pareto` weight are fixed traits, each with a mean of one."""

    rho_skill: float = 0.992
    sd_skill: float = 0.103  # of the innovation
    sd_transitory: float = 0.087
    tax_dividends: float = 0.34
    # The synthetic population: deviations of log skill and log shares, and of bonds over wages
    spread_skill: float = 0.8
    spread_shares: float = 1.44
    spread_bonds: float = 6.03

    def states(self) -> dict[str, Any]:
        return {
            "skill": hajax.AR1(self.rho_skill, self.sd_skill),
            "transitory": hajax.AR1(0.0, self.sd_transitory),
            "shares": hajax.Process(1.0, 0.0, mean=1.0),
            "pareto": hajax.Process(1.0, 0.0, mean=1.0),
        }

    def population(self) -> "hajax.small_noise.Population":
        """125 synthetic types, with weights under which the plan rests if skills are frozen."""
        return synthetic_population(self)

    @abc.abstractmethod
    def _terms(self, X: hajax.Variables) -> tuple[Any, Any, Any, Any, Any]:
        """After tax: the wage, the dividend and the bond's payoff. Then the planner's worth of
        consumption and of effective labour."""

    def _plan(self, x: hajax.Variables, X: hajax.Variables, Q: Any, later: Any) -> dict[str, Any]:
        """For a bond that costs `Q` and pays `later`."""
        wage, dividend, payoff, of_consumption, of_labour = self._terms(X)
        e, U = jnp.exp(X.tfp + x.skill + x.transitory), x.c**-self.nu
        gain = e * (of_labour - x.v * wage) - x.pareto * x.n**self.g
        phi = gain / (self.g * x.n ** (self.g - 1))  # the multiplier on labour supply
        promised = x.pareto * (x.lag.kappa * payoff - x.kappa * Q) + phi * wage * e
        income = wage * x.labour + X.T + x.shares * dividend + payoff * x.lag.b
        return {
            "budget": x.c + Q * x.b - income,
            "euler": self.beta * (x.c / x.lead.c) ** self.nu * later - Q,
            "hours": x.n**self.g / (wage * e * U) - 1,
            "labour": x.labour - e * x.n,
            "best consumption": U * (x.pareto - self.nu * promised / x.c) + x.v - of_consumption,
            "best bonds": Q * x.v - self.beta * x.lead.v * later + X.xi,
            # What the planner gains through this household from a higher wage and payoff
            "from_wage": x.from_wage - (phi * U - x.v * x.n) * e,
            "from_payoff": x.from_payoff - (x.pareto * x.lag.kappa * U - x.v * x.lag.b),
        }

    def _markets(self, X: hajax.Variables) -> dict[str, Any]:
        """The timing of transfers is irrelevant, so net debt is zero. `xi` is its multiplier."""
        return {
            "consumption": X.C - X.total.c,
            "labour": X.N - X.total.labour,
            "bonds": X.total.b,
            "best transfer": X.total.v,
        }

    def _guess(self, x: hajax.Variables, X: hajax.Variables, dividend: Any) -> dict[str, Any]:
        income = X.T + x.shares * dividend + (1 - self.beta) * x.lag.b
        rest = at_rest(self, jnp.exp(x.skill), income, x.pareto, X.Xi)
        return rest | {"b": x.lag.b, "kappa": x.lag.kappa, "from_payoff": -rest["v"] * x.lag.b}

    def _rough(self) -> dict[str, Any]:
        W = 1 - 1 / self.Phi
        T = self.tax_labour * W + self.tax_dividends * (1 - W) - self.spending
        return {"C": 1 - self.spending, "N": 1.0, "T": T, "Xi": 1.0, "xi": 0.0}


class Ramsey(_Households, _StickyPrices):
    """Optimal monetary policy: the planner sets the bond's price `Q` and the transfer `T`."""

    def _terms(self, X: hajax.Variables) -> tuple[Any, Any, Any, Any, Any]:
        wage, dividend = (1 - self.tax_labour) * X.W, (1 - self.tax_dividends) * X.D
        return wage, dividend, 1 / (1 + X.pi), X.chi, X.A

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return self._plan(x, X, X.Q, 1 / (1 + X.lead.pi)) | {
            "from_price": x.from_price - (x.v * x.b - x.pareto * x.kappa * x.c**-self.nu),
            "from_dividend": x.from_dividend + x.v * x.shares,
        }

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        Phi, promise = self._elasticity(X), self._promise(X)
        of_sales, of_profit = X.La * X.C**-self.nu, (1 - self.tax_dividends) * X.total.from_dividend
        margin = of_sales * (1 - Phi + Phi * X.W)
        through_firms = self.nu * (margin * X.N + promise * X.pi * (1 + X.pi)) / X.C
        by_wage = (1 - self.tax_labour) * X.total.from_wage + (of_sales * Phi - of_profit) * X.N
        by_inflation = promise * (1 + 2 * X.pi) - self.psi * X.pi * (X.Xi + of_profit)
        return {
            **self._markets(X),
            **self._firms(X),
            "dividend": X.D - ((1 - X.W) * X.N - self.psi * X.pi**2 / 2),
            "worth of consumption": X.chi - X.Xi - through_firms,
            "worth of labour": X.A - X.Xi - of_profit * (1 - X.W) - margin,
            "best wage": by_wage,
            "best inflation": by_inflation - X.total.from_payoff / (1 + X.pi) ** 2,
            "best price": X.total.from_price,
        }

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        guess = self._guess(x, X, (1 - self.tax_dividends) * X.D)
        return guess | {"from_price": guess["v"] * x.lag.b, "from_dividend": -guess["v"] * x.shares}

    def aggregate_guess(self) -> dict[str, Any]:
        prices = {"Q": self.beta, "pi": 0.0, "W": 1 - 1 / self.Phi, "D": 1 / self.Phi}
        return prices | self._rough() | {"La": 0.0, "chi": 1.0, "A": 1.0}


class RamseyFiscal(_Households):
    """Optimal monetary and fiscal policy (appendix A.1). With taxes free, prices are stable.

    The planner sets the wage `W` and the bond's payoff `R`, both after tax, and a transfer `T` that
    includes dividends. A bond costs beta. `Phi` and the two taxes only shape the population.
    """

    spread_shares: float = 0.0

    def _terms(self, X: hajax.Variables) -> tuple[Any, Any, Any, Any, Any]:
        return X.W, 0.0, X.R, X.Xi, X.Xi

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return self._plan(x, X, self.beta, X.lead.R)

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return self._markets(X) | {
            "resources": X.N - X.C - self.spending,
            "best wage": X.total.from_wage,
            "best payoff": X.total.from_payoff,
        }

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return self._guess(x, X, 0.0)

    def aggregate_guess(self) -> dict[str, Any]:
        W = (1 - self.tax_labour) * (1 - 1 / self.Phi)
        return {"W": W, "R": 1.0} | self._rough() | {"T": 1 - W - self.spending}


class RamseyRepresentative(_StickyPrices):
    """Optimal monetary policy for one household. A subsidy offsets the markup at rest."""

    spending: float = 0.15 * 0.85**-0.6  # 15% of output at rest
    tax_labour: float = -0.2

    def population(self) -> "hajax.small_noise.Population":
        """The plan's first date, with nothing promised."""
        return hajax.small_noise.Population({"La": 0.0})

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        Phi, promise, U = self._elasticity(X), self._promise(X), X.C**-self.nu
        effort = (X.N / jnp.exp(X.tfp)) ** self.g / jnp.exp(X.tfp)  # the disutility of more output
        # The planner takes the wage from labour supply, so U W N does not depend on C.
        through_firms = X.La * U * X.N * (1 - Phi) + promise * X.pi * (1 + X.pi)
        margin = U * (1 - Phi) + Phi * (1 + self.g) * effort / (1 - self.tax_labour)
        return self._firms(X) | {
            "euler": self.beta * (X.C / X.lead.C) ** self.nu / (1 + X.lead.pi) - X.Q,
            "hours": (1 - self.tax_labour) * X.W * U - effort,
            "best consumption": U - X.Xi - self.nu * through_firms / X.C,
            "best labour": X.Xi - effort + X.La * margin,
            "best inflation": promise * (1 + 2 * X.pi) - self.psi * X.pi * X.Xi,
        }

    def aggregate_guess(self) -> dict[str, Any]:
        prices = {"Q": self.beta, "pi": 0.0, "W": 1 - 1 / self.Phi}
        return prices | {"C": 1 - self.spending, "N": 1.0, "Xi": 1.0, "La": 0.0}
