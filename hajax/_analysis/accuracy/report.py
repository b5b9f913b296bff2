"""The accuracy report as users see it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from hajax._analysis.accuracy import euler, nonlinear, sensitivity
from hajax._analysis.accuracy.approximation import Approximation, policies
from hajax._analysis.accuracy.text import MEANINGS, describe_part
from hajax._arguments import as_floats, whole_number
from hajax._display import Named, is_readable
from hajax._names import Names, position
from hajax._results import ModelError, Unsolved, finish
from hajax._views.errors import Column, Part, earliest
from hajax._views.first_order import FirstOrder
from hajax._views.nonlinear import nonlinear_path
from hajax._views.path import DATES
from hajax._views.second_order import SecondOrder, second_order
from hajax._views.steady import SteadyState

if TYPE_CHECKING:
    import pandas as pd

_SHOCKS = "a solution, from `hajax.solve`, of a model with an aggregate shock"


class AccuracyReport(Named):
    """Errors by part, column and name, as `report["totals"]["first"]["a"]`. It prints as tables.

    Each part has its own `ok`, `result` and `message`. The report is `ok` if all of them are.
    """

    size: Float[Array, ""] | None  # of the innovation
    shock: str | None = eqx.field(static=True)
    _model: str = eqx.field(static=True)
    _names: Names = eqx.field(static=True)
    _parts: tuple[Part, ...]

    def __getitem__(self, part: str) -> Part:
        return self._parts[position("part", part, self._names)]

    def _keys(self) -> Names:
        return self._names

    def to_pandas(self) -> "pd.DataFrame":
        """The largest absolute `error`, indexed by part, column and name."""
        import pandas as pd  # slow to import

        errors = {
            (part, column, name): error
            for part in self
            for column, table in self[part]._largest().items()
            for name, error in table.items()
        }
        return pd.Series(errors).rename_axis(["part", "column", "name"]).to_frame("error")

    def _html(self) -> None:
        """The text explains each part."""

    def __repr__(self) -> str:
        if not is_readable(self._status):
            return f"AccuracyReport({self._model}, {', '.join(self)})"
        title = f"Accuracy of {self._model}"
        if self.size is not None:
            title += f", after an innovation of {float(self.size):.4g} to {self.shock}"
        return "\n\n".join([title, *map(describe_part, self._names, self._parts)])


def accuracy_report(
    solution: FirstOrder | SteadyState,
    shock: str | None = None,
    size: Float[ArrayLike, ""] | None = None,
    *,
    parts: str | Sequence[str] | None = None,
    histogram: bool = False,
    dates: int = DATES,
    refinement: int = 2,
    throw: bool = False,
) -> AccuracyReport:
    """Measure a solution's errors. Each of the `parts` compiles anew. By default, all that apply.

    - `"totals"`: households answer each order's aggregates exactly, and totals are compared.
    - `"equations"`: the residuals of the aggregate equations at those totals.
    - `"path"`: each order against the nonlinear path.
    - `"euler"`: errors in the household equations between grid points.
    - `"grid"`: the change when each cell of each grid is split into `refinement`, and a
      shock with a density has two more nodes.
    - `"horizon"`: the change at twice the horizon.

    The first four follow an innovation of this `size` to `shock` for `dates` periods, without the
    risk term. The default is one standard deviation of the first shock. `histogram=True` adds the
    second order of the histogram method. A part that fails says so, and raises only with `throw`.
    """
    if isinstance(solution, Unsolved):
        return solution.pass_on(throw)
    if not isinstance(solution, FirstOrder | SteadyState):
        raise TypeError(f"Expected the result of `hajax.solve`, but got {type(solution).__name__}.")
    if solution.ok.ndim:
        raise ValueError("This is a batch of solutions. Call `accuracy_report` inside the `vmap`.")
    steady = solution if isinstance(solution, SteadyState) else solution.steady
    dynamic = solution if isinstance(solution, FirstOrder) and solution.shocks else None
    wanted = _chosen(parts, steady, dynamic is not None)
    dates, refinement = whole_number("dates", dates, 8), whole_number("refinement", refinement, 2)
    if histogram and not isinstance(solution, SecondOrder):
        raise ValueError("`histogram` compares second orders. Use `hajax.solve(model, order=2)`.")

    found: dict[str, dict[str, Column]] = {part: {} for part in wanted}
    innovation = None
    if "euler" in found:
        found["euler"] = _mean_and_max("steady", euler.at_rest(steady, solution._status))
    if dynamic is not None:
        shock = dynamic.shocks[0] if shock is None else shock
        dynamic._shock(shock)
        innovation = dynamic.innovation_sd[shock] if size is None else as_floats(size)
        if innovation.ndim:
            raise ValueError(f"`size` must be one number, but has the shape {innovation.shape}.")
        if found.keys() - {"grid", "horizon"}:
            _add_orders(found, _orders(dynamic, histogram), shock, innovation, dates)
        else:  # those two cover every shock
            shock = innovation = None
        if "horizon" in found:
            found["horizon"] = sensitivity.to_horizon(dynamic)
    elif shock is not None or size is not None:
        raise ValueError(f"`shock` and `size` need {_SHOCKS}.")
    if "grid" in found:
        found["grid"] = sensitivity.to_grid(steady, dynamic, refinement)

    each, model = tuple(map(Part.of, found.values())), type(steady._model).__name__
    status = earliest([solution._status, *(part._status for part in each)])
    return finish(AccuracyReport(status, innovation, shock, model, wanted, each), throw)


def _chosen(parts: str | Sequence[str] | None, steady: SteadyState, has_shocks: bool) -> Names:
    layout = steady._layout
    lacking = (
        {} if has_shocks else dict.fromkeys(("totals", "equations", "path", "horizon"), _SHOCKS)
    )
    if not layout.totals:
        lacking["totals"] = "aggregate equations that read a total over households"
    if not layout.blocks:
        lacking |= dict.fromkeys(("euler", "grid"), "a model with households")
    if parts is None:
        parts = [part for part in MEANINGS if part not in lacking]
        if not parts:
            raise ModelError(f"There is nothing to report. Without households, give {_SHOCKS}.")
    parts = [parts] if isinstance(parts, str) else list(parts)
    if not parts:
        raise ValueError(f"`parts` is empty. Choose from {', '.join(MEANINGS)}.")
    for part in parts:
        position("part", part, tuple(MEANINGS))
        if part in lacking:
            raise ModelError(f"The part {part!r} needs {lacking[part]}. Leave it out of `parts`.")
    return tuple(part for part in MEANINGS if part in parts)


def _orders(solution: FirstOrder, histogram: bool) -> dict[str, FirstOrder]:
    orders = {"first": solution._as_first_order()}
    if isinstance(solution, SecondOrder):
        orders["second"] = solution._as_second_order()
    if histogram:
        orders["histogram"] = second_order(orders["first"], histogram=True, throw=False)
    return orders


def _add_orders(
    found: dict[str, dict[str, Column]],
    orders: dict[str, FirstOrder],
    shock: str,
    size: Float[Array, ""],
    dates: int,
) -> None:
    """Give a column for each order to those parts of `found` that follow the shock."""
    if "path" in found:
        exact = nonlinear_path(orders["first"], {shock: size[None]}, dates=dates, throw=False)
    for order, solution in orders.items():
        approximation = Approximation.of(solution, solution._shock(shock), size, dates)
        if found.keys() & {"totals", "equations"}:
            columns = nonlinear.imbalances(approximation)
            for part, column in zip(("totals", "equations"), columns, strict=True):
                if part in found:
                    found[part][order] = column
        if "path" in found:
            found["path"][order] = nonlinear.gap(approximation, exact)
        if "euler" in found:
            x = policies(solution, approximation.innovations)
            found["euler"] |= _mean_and_max(order, euler.along(approximation, x))


def _mean_and_max(name: str, columns: tuple[Column, Column]) -> dict[str, Column]:
    return dict(zip((f"{name} mean", f"{name} max"), columns, strict=True))
