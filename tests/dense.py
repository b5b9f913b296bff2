"""Economies whose individual shocks have a density, written from the manual with rough guesses."""

import jax.numpy as jnp

import hajax


class Savers(hajax.Model):
    """Households hold public debt, whose rate is set a period ahead. Many are at the limit."""

    beta: float = 0.93
    gamma: float = 2.0
    debt: float = 0.5
    sd_xi: float = 0.2
    sd_debt: float = 0.02
    n_a: int = 60
    nodes: int = 4

    def risk(self):
        return {
            "e": hajax.rouwenhorst(2, 0.9, 0.15).exponentiate(),
            "xi": hajax.Lognormal(self.sd_xi, nodes=self.nodes),
        }

    def skill(self, x):
        return x.e * x.xi

    def states(self):
        return self.risk() | {"a": hajax.log_grid(0.0, 40.0, self.n_a, stretch=1e3)}

    def shocks(self):
        return {"b": hajax.AR1(0.7, self.sd_debt)}

    def household(self, x, X):
        u_c = x.c**-self.gamma
        return {
            "budget": x.c + x.a - X.lag.R * x.lag.a - X.Z * self.skill(x),
            "envelope": x.Va - X.lag.R * u_c,
            "euler": hajax.complementary(x.a, u_c - self.beta * x.expected.Va),
        }

    def aggregate(self, X):
        return {
            "bonds": X.total.a - self.debt - X.b,
            "taxes": X.Z - (1 + self.debt + X.b - X.lag.R * (self.debt + X.lag.b)),
        }

    def household_guess(self, x, X):
        c = 0.5 + 0.2 * x.lag.a
        return {"a": x.lag.a, "c": c, "Va": c**-self.gamma}

    def aggregate_guess(self):
        return {"R": 1.0, "Z": 1.0}


class WithoutShock(Savers):
    def risk(self):
        return {"e": super().risk()["e"]}

    def skill(self, x):
        return x.e


class Uncertain(Savers):
    """The deviation of a normal shock moves with the aggregate one."""

    def risk(self):
        shock = hajax.Normal(lambda X: self.sd_xi * jnp.exp(5 * X.b), width=4.0)
        return super().risk() | {"xi": shock}

    def skill(self, x):
        return x.e * (1 + x.xi)


class Persistent(Savers):
    rho: float = 0.7
    n_e: int = 13
    n_a: int = 36

    def risk(self):
        e = hajax.Lognormal(self.sd_xi, persistence=self.rho, n=self.n_e, nodes=self.nodes)
        return {"e": e}

    def skill(self, x):
        return x.e


class TwoDraws(Savers):
    """Two independent lognormal shocks multiply to the one of `Savers`."""

    def risk(self):
        first, second = (hajax.Lognormal(share * self.sd_xi) for share in (0.6, 0.8))
        return super().risk() | {"xi": first, "eta": second}

    def skill(self, x):
        return x.e * x.xi * x.eta


class DrawnSkill(Savers):
    """The chain of `Savers`, as a `Discrete`."""

    def risk(self):
        return {"xi": super().risk()["xi"], "k": hajax.Discrete([0, 1])}

    def skill(self, x):
        return super().risk()["e"].values[x.k] * x.xi

    def household(self, x, X):
        return super().household(x, X) | {"k": hajax.draw(super().risk()["e"].transition[x.lag.k])}


class Workers(Savers):
    """Households choose whether to work a fifth more, once they know their wage."""

    def risk(self):
        return super().risk() | {"more": hajax.Discrete([0, 1])}

    def skill(self, x):
        return x.e * x.xi * (0.9 + 0.2 * x.more)

    def household(self, x, X):
        choice = hajax.logit(x.across("more").v, 0.3)
        flow = hajax.crra(x.c, self.gamma) - 0.2 * x.more
        return super().household(x, X) | {
            "more": choice,
            "own value": x.v - flow - self.beta * x.expected.V,
            "value": x.V - choice.value,
        }

    def household_guess(self, x, X):
        return super().household_guess(x, X) | {"v": 0.0, "V": 0.0}


class Mortals(Savers):
    debt: float = 0.3

    def risk(self):
        return super().risk() | {"age": hajax.Ages(8)}

    def household(self, x, X):
        equations = super().household(x, X)
        return equations | {"euler": hajax.either(x.age < 7, equations["euler"], x.a)}


class Capped(Savers):
    """A second constraint, on how much can be saved in one period."""

    def household(self, x, X):
        u_c = x.c**-self.gamma
        return super().household(x, X) | {
            "envelope": x.Va - X.lag.R * u_c - x.mu,
            "euler": hajax.complementary(x.a, u_c + x.mu - self.beta * x.expected.Va),
            "cap": hajax.complementary(x.lag.a + 0.35 - x.a, x.mu),
        }

    def household_guess(self, x, X):
        return super().household_guess(x, X) | {"mu": 0.0}


class Moments(hajax.Model):
    """The aggregates are moments of two shocks whose deviation moves, which have closed forms."""

    sd: float = 0.3
    rho: float = 0.6

    def states(self):
        return {
            "y": hajax.Normal(lambda X: self.sd * (1 + X.risk), persistence=self.rho),
            "xi": hajax.Lognormal(lambda X: self.sd * (1 + X.risk), nodes=6),
            "a": hajax.Grid(jnp.linspace(-8.0, 8.0, 12)),
        }

    def shocks(self):
        return {"risk": hajax.AR1(0.5, 0.1)}

    def household(self, x, X):
        return {
            "saving": x.a - 0.5 * x.lag.a - x.y,
            "square": x.yy - x.y**2,
            "other square": x.xx - x.xi**2,
        }

    def aggregate(self, X):
        return {"y": X.variance - X.total.yy, "xi": X.square - X.total.xx, "m": X.mean - X.total.xi}

    def household_guess(self, x, X):
        return {"a": 0.0, "yy": x.y, "xx": 1.0}

    def aggregate_guess(self):
        return {"variance": 1.0, "square": 1.0, "mean": 1.0}
