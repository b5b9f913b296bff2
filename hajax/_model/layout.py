"""Find, by running a model's methods once, which variables it has and how it uses them."""

import dataclasses
import traceback
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hajax._grids.chains import Chain
from hajax._grids.grid import Grid
from hajax._model.model import Complementary, Model, Shock, parameters, with_parameters
from hajax._model.portfolio import Portfolio, PortfolioLayout, portfolio_layout
from hajax._model.shocks import Term, check_shocks, law_terms
from hajax._model.variables import QUALIFIERS, Variables
from hajax._names import Names, unknown_name
from hajax._results import ModelError

_SHOCK_KINDS = "hajax.AR1 or hajax.News, and join a hajax.VAR to the dictionary with `|`"


@dataclasses.dataclass(frozen=True)
class Layout:
    """Names in the order of the solver's vectors."""

    chains: Names
    states: Names
    individual: Names  # the vector x: states first, then other expected variables, then the rest
    expected: Names
    totals: Names
    smooth: Names  # household equations
    constraints: Names
    aggregates: Names
    shocks: Names
    laws: tuple[Term, ...]
    carried: tuple[tuple[str, int], ...]  # (name, periods): lags kept as aggregates of their own
    inputs: Names  # the entries of X that households read
    dynamic: Names  # those, and the entries that have a lag or a lead
    calibrated: Names
    portfolio: PortfolioLayout | None

    @property
    def named(self) -> Names:
        return self.aggregates + self.shocks

    @property
    def vector(self) -> Names:
        """The vector X."""
        return self.named + tuple(lagged(*lag) for lag in self.carried)

    @property
    def expected_rows(self) -> tuple[int, ...]:
        return tuple(map(self.individual.index, self.expected))

    @property
    def total_rows(self) -> tuple[int, ...]:
        return tuple(map(self.individual.index, self.totals))

    @property
    def shock_rows(self) -> tuple[int, ...]:
        """In X, and in G."""
        return tuple(map(self.vector.index, self.shocks))

    @property
    def exogenous_rows(self) -> tuple[int, ...]:
        """The shocks and then their carried lags, in X and in G."""
        lags = (lagged(name, k) for name, k in self.carried if name in self.shocks)
        return self.shock_rows + tuple(map(self.vector.index, lags))

    @property
    def in_portfolio(self) -> Float[np.ndarray, " n_z"]:
        """One for the state that is split among assets, and zero for the others."""
        return np.array([self.portfolio and z == self.portfolio.state for z in self.states], float)

    @property
    def highest_order(self) -> int:
        """How portfolios move with the state belongs to the second order, and takes a third."""
        return 2 if self.portfolio is None else 1

    @property
    def longest_lag(self) -> int:
        """In the laws of the shocks."""
        return max((term.periods for term in self.laws), default=1)

    @property
    def dated_inputs(self) -> tuple[tuple[str, int], ...]:
        """Each input as an aggregate and a lag."""
        lags = {lagged(*lag): lag for lag in self.carried}
        return tuple(lags.get(name, (name, 0)) for name in self.inputs)

    @property
    def input_rows(self) -> tuple[int, ...]:
        return tuple(map(self.vector.index, self.inputs))


def lagged(name: str, periods: int) -> str:
    return "lag." * periods + name


def discover(model: Model) -> Layout:
    """Raises `ModelError` for an unknown name or a wrong count."""
    found: list[Layout] = []
    try:
        jax.eval_shape(lambda: found.append(_discover(model)))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"The model treats a variable or parameter as a plain number{_place(error, model)}. "
            "Use `jax.numpy` for `math` and `numpy`, and `jnp.where`, `&` and `|` for `if`, `and` "
            "and `or`. A field that sets structure must be annotated `int` or `bool`."
        ) from error
    return found[0]


def _place(error: Exception, model: Model) -> str:
    """The last line of the model's own methods that led to `error`."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if isinstance(frame.f_locals.get("self"), type(model)):
            return f" in `{frame.f_code.co_name}` ({frame.f_code.co_filename}, line {line})"
    return ""


def _discover(model: Model) -> Layout:
    calibrated = tuple(name for name in _targeted(model) if getattr(model, name) is None)
    guesses = model.parameter_guess()
    model = with_parameters(model, {name: jnp.asarray(guesses[name]) for name in calibrated})

    spaces = _typed("states", model.states(), Grid | Chain, "hajax.Grid or hajax.Chain")
    chains = tuple(name for name in spaces if isinstance(spaces[name], Chain))
    states = tuple(name for name in spaces if isinstance(spaces[name], Grid))
    processes = _typed("shocks", model.shocks(), Shock, _SHOCK_KINDS)
    check_shocks(processes, model.correlations())
    shocks, laws = tuple(processes), tuple(law_terms(processes))
    aggregates = tuple(_scalars("aggregate_guess", model.aggregate_guess()))
    reader = _Reader(chains, states, aggregates + shocks)
    reader.carried |= {(term.source, k) for term in laws for k in range(1, term.periods)}

    variables = Variables(reader.guessed), Variables(reader.household_aggregate)
    reader.individual = tuple(_scalars("household_guess", model.household_guess(*variables)))
    _check_distinct(
        aggregates + shocks + tuple(guesses), "aggregates, shocks and calibrated parameters"
    )
    _check_distinct(reader.individual + chains, "household variables and exogenous states")
    for name in states:
        if name not in reader.individual:
            raise ModelError(f"State {name!r} has a grid but is not in `household_guess`. Add it.")
    if (reader.individual or chains) and not states:
        raise ModelError("Households need a chosen state. Add a `hajax.Grid` to `states`.")

    household = model.household(Variables(reader.own), Variables(reader.household_aggregate))
    _check_count("household", _scalars("household", household), reader.individual)
    aggregate = _scalars("aggregate", model.aggregate(Variables(reader.aggregate)))
    _check_count("aggregate", aggregate, aggregates)
    targets = _scalars("targets", model.targets(Variables(reader.aggregate)))
    if set(targets) != set(guesses):
        raise ModelError(
            f"`targets` names the parameters {sorted(targets)} and `parameter_guess` names "
            f"{sorted(guesses)}. Give each calibrated parameter one target and one guess."
        )
    if not aggregates:
        raise ModelError("The model has no aggregates. Name them in `aggregate_guess`.")

    portfolio = _portfolio(model, reader, shocks)

    rank = {**dict.fromkeys(reader.expected, len(states)), **{z: i for i, z in enumerate(states)}}
    individual = tuple(sorted(reader.individual, key=lambda name: rank.get(name, len(rank) + 1)))
    carried_lags = {lagged(name, k - back) for name, k in reader.carried for back in (0, 1)}
    return Layout(
        chains=chains,
        states=states,
        individual=individual,
        expected=tuple(name for name in individual if name in reader.expected),
        totals=tuple(name for name in individual if name in reader.totals),
        smooth=tuple(k for k, v in household.items() if not isinstance(v, Complementary)),
        constraints=tuple(k for k, v in household.items() if isinstance(v, Complementary)),
        aggregates=aggregates,
        shocks=shocks,
        laws=laws,
        carried=tuple(sorted(reader.carried)),
        inputs=tuple(sorted(reader.inputs)),
        dynamic=tuple(sorted(reader.inputs | reader.shifted | carried_lags)),
        calibrated=calibrated,
        portfolio=portfolio,
    )


def _portfolio(model: Model, reader: "_Reader", shocks: Names) -> PortfolioLayout | None:
    portfolio = model.portfolio(Variables(reader.realised))
    if portfolio is None:
        if type(model).portfolio_limits is not Model.portfolio_limits:
            raise ModelError("The model has `portfolio_limits` but no `portfolio`. Add one.")
        return None
    if not isinstance(portfolio, Portfolio):
        raise ModelError(f"`portfolio` must return a hajax.Portfolio, not {portfolio!r}.")
    _scalars("returns", portfolio.returns)
    _scalars("supply", portfolio.supply)
    layout = portfolio_layout(
        portfolio, reader.states, tuple(sorted(reader.expected)), reader.chains, shocks
    )

    def held(path: Names, name: str) -> jax.Array:
        known = layout.assets + reader.states + reader.chains
        spelled = ".".join(("x", *path, name))
        return _known("asset or state", spelled, spelled if path else name, known)

    limits = model.portfolio_limits(Variables(held), Variables(reader.realised))
    return layout._replace(limits=tuple(_scalars("portfolio_limits", limits)))


class _Reader:
    """Stands in for the variables: it checks and records each one that is read."""

    def __init__(self, chains: Names, states: Names, aggregates: Names):
        self.chains, self.states, self.aggregates = chains, states, aggregates
        self.individual: Names = ()
        self.expected: set[str] = set()
        self.totals: set[str] = set()
        self.inputs: set[str] = set()
        self.shifted: set[str] = set()
        self.carried: set[tuple[str, int]] = set()

    def guessed(self, path: Names, name: str) -> jax.Array:
        if path == ("lag",):
            return _known("state", f"x.lag.{name}", name, self.states)
        if path or name not in self.chains:
            readable = [f"x.{e}" for e in self.chains] + [f"x.lag.{z}" for z in self.states]
            raise ModelError(
                f"`household_guess` reads x.{'.'.join((*path, name))}. It can read only states: "
                f"{', '.join(readable)}."
            )
        return jnp.ones(())

    def own(self, path: Names, name: str) -> jax.Array:
        spelled = ".".join(("x", *path, name))
        if path == ():
            return _known("household variable", spelled, name, self.individual + self.chains)
        if path == ("lag",):
            return _known("state (a variable with a grid)", spelled, name, self.states)
        if path == ("expected",):
            self.expected.add(name)
            return _known("household variable", spelled, name, self.individual)
        raise ModelError(
            f"A household cannot read {spelled}. Use x.{name}, x.lag.{name} or x.expected.{name}."
        )

    def household_aggregate(self, path: Names, name: str) -> jax.Array:
        spelled = ".".join(("X", *path, name))
        if "total" in path:
            raise ModelError(f"A household cannot read {spelled}. Set an aggregate equal to it.")
        if set(path) - {"lag"}:
            raise ModelError(
                f"A household cannot read {spelled}, since its covariance with the household's "
                f"own future would be lost. Put X.{name} in a variable, as in Va = X.R * u_c, and "
                "use that variable's `x.expected`."
            )
        self.inputs.add(lagged(name, len(path)))
        self.carried |= {(name, k + 1) for k in range(len(path))}
        return _known("aggregate", spelled, name, self.aggregates)

    def aggregate(self, path: Names, name: str) -> jax.Array:
        spelled = ".".join(("X", *path, name))
        if path == ("total",) and not self.states:  # a representative household is its own mean
            return _known("aggregate (the model has no households)", spelled, name, self.aggregates)
        if path == ("total",):
            self.totals.add(name)
            return _known("household variable", spelled, name, self.individual)
        if path != ("lead",) and set(path) - {"lag"}:
            raise ModelError(
                f"An aggregate equation cannot read {spelled}. It takes X.total, X.lead or any "
                "number of X.lag. For more, set a new aggregate equal to the inner part."
            )
        self.carried |= {(name, k) for k in range(1, len(path))}
        self.shifted |= {name} if path else set()
        return _known("aggregate", spelled, name, self.aggregates)

    def realised(self, path: Names, name: str) -> jax.Array:
        if set(path) - {"lag"}:
            raise ModelError(
                f"A portfolio cannot read X.{'.'.join((*path, name))}. It takes aggregates and "
                "their lags: a return is the one just paid."
            )
        return self.aggregate(path, name)


def _known(kind: str, spelled: str, name: str, known: Names) -> jax.Array:
    if name not in known:
        raise ModelError(f"The model reads {spelled}. {unknown_name(kind, name, known)}")
    return jnp.ones(())


def _targeted(model: Model) -> Names:
    fields = {field.name: field for field in dataclasses.fields(model)}
    names = tuple(_scalars("parameter_guess", model.parameter_guess()))
    for name in names:
        if name not in parameters(model):
            raise ModelError(
                f"In `parameter_guess`: {unknown_name('parameter', name, parameters(model))}"
            )
        if fields[name].default not in (None, dataclasses.MISSING):
            raise ModelError(
                f"Parameter {name!r} has a target, but its default value would switch that target "
                f"off. Declare it as `{name}: float | None = None`."
            )
    return names


def _mapping(method: str, returned: Any) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping) or not all(isinstance(key, str) for key in returned):
        raise ModelError(f"`{method}` must return a dictionary keyed by names, not {returned!r}.")
    return returned


def _typed(method: str, returned: Any, types: Any, wanted: str) -> Mapping[str, Any]:
    for name, value in _mapping(method, returned).items():
        if not isinstance(value, types):
            raise ModelError(f"In `{method}`, {name!r} is a {type(value).__name__}. Use {wanted}.")
    return returned


def _scalars(method: str, returned: Any) -> Mapping[str, Any]:
    for name, value in _mapping(method, returned).items():
        if isinstance(value, Complementary) and method != "household":
            raise ModelError(
                f"In `{method}`, {name!r} is a constraint. A perturbation cannot see a kink in "
                "the aggregates: write the equation that holds at the steady state."
            )
        for part in value if isinstance(value, Complementary) else [value]:
            if not eqx.is_array_like(part) or jnp.ndim(part) != 0:
                raise ModelError(f"In `{method}`, {name!r} must be one number, not {part!r}.")
            if jnp.issubdtype(jnp.result_type(part), jnp.bool_):
                raise ModelError(
                    f"In `{method}`, {name!r} is a comparison. Write `left - right`, which is to "
                    "equal zero, not `left == right`."
                )
    return returned


def _check_count(block: str, equations: Iterable[str], variables: Names) -> None:
    equations = tuple(equations)
    if len(equations) != len(variables):
        raise ModelError(
            f"`{block}` has {len(equations)} equations ({', '.join(equations)}) for "
            f"{len(variables)} variables ({', '.join(variables)}). Write one equation for each "
            f"variable in `{block}_guess`, each under a name of its own."
        )


def _check_distinct(names: Names, kinds: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"{name!r} names two of the {kinds}. Rename one.")
        if name in QUALIFIERS or name.startswith("_"):
            raise ModelError(f"{name!r} is reserved and cannot name a variable. Rename it.")
