"""Any symmetric economy written household by household, so that a solve uses no symmetry."""

from typing import Any

import hajax
from hajax import Process


class WrittenOut(hajax.Model):
    """Household i's `k` is the aggregate `k{i}`, with equations and shocks of its own."""

    model: Any
    n: int

    def _x(self, X: hajax.Variables, i: int) -> hajax.Variables:
        return hajax.Variables(lambda path, name: _follow(X, path)[f"{name}{i}"])

    def _X(self, X: hajax.Variables) -> hajax.Variables:
        def read(path: tuple[str, ...], name: str) -> Any:
            dated = _follow(X, [word for word in path if word != "total"])
            if "total" in path:
                return sum(dated[f"{name}{i}"] for i in range(self.n)) / self.n
            return dated[name]

        return hajax.Variables(read)

    def _each(self, entries: Any) -> dict[str, Any]:
        return {f"{name}{i}": v for i in range(self.n) for name, v in entries(i).items()}

    def shocks(self) -> dict[str, Any]:
        def rescaled(shock: Any, arguments: Any) -> Any:
            if getattr(shock, "scale", None) is None:
                return shock
            return Process(*shock[:3], lambda X: shock.scale(*arguments(X)), shock.moments)

        def own(i: int) -> dict[str, Any]:
            shocks = self.model.states().items()
            return {k: rescaled(v, lambda X: (self._x(X, i), self._X(X))) for k, v in shocks}

        common = {k: rescaled(v, lambda X: [self._X(X)]) for k, v in self.model.shocks().items()}
        return self._each(own) | common

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        own = self._each(lambda i: self.model.household(self._x(X, i), self._X(X)))
        return own | self.model.aggregate(self._X(X))

    def aggregate_guess(self) -> dict[str, Any]:
        common = self.model.aggregate_guess()
        own = self.model.household_guess(None, hajax.Variables(lambda _, name: common[name]))
        return self._each(lambda _: own) | common


def _follow(X: hajax.Variables, path: Any) -> hajax.Variables:
    for word in path:
        X = X[word]
    return X
