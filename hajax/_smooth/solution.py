"""What a solution of either smooth solver offers, in the main solver's words."""

import abc
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._arguments import as_floats
from hajax._model.model import Model
from hajax._names import Names, Table
from hajax._results import Outcome, over_batch
from hajax._smooth.layout import Layout, processes


class SmoothSolution(Outcome):
    @property
    @abc.abstractmethod
    def _layout(self) -> Layout: ...

    @property
    @abc.abstractmethod
    def model(self) -> Model: ...

    @property
    @abc.abstractmethod
    def horizon(self) -> int: ...

    @abc.abstractmethod
    def impulse(self, shock: str) -> Table: ...

    @property
    def shocks(self) -> Names:
        """The names of the aggregate shocks."""
        return self._layout.common.shocks

    @property
    @over_batch
    def innovation_sd(self) -> Table:
        """The standard deviation of each aggregate shock's innovation."""
        laws = processes(self.model)
        return Table({name: as_floats(laws[name].innovation_sd) for name in self.shocks})


def stacked(
    given: Mapping[str, Any], names: Names, dates: tuple[int, ...], *households: int
) -> Float[Array, "*dates_and_households names"]:
    """A shock left out has no innovations, and one number a date serves every household."""
    columns = [given.get(name, jnp.zeros(dates)) for name in names]
    columns = [v.reshape(*dates, *[-1] * len(households), 1) for v in columns]
    columns = [jnp.broadcast_to(v, (*dates, *households, 1)) for v in columns]
    return jnp.concatenate([jnp.zeros((*dates, *households, 0)), *columns], axis=-1)
