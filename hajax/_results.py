"""Failure as a value, and the one place that raises it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from hajax._causes import RESULTS
from hajax._compilation.raising import raise_if
from hajax._compilation.stages import stage

_NAMING = (  # the causes whose message says where the fault is
    RESULTS.invalid_parameter,
    RESULTS.undeclared_kink,
    RESULTS.kink_at_steady_state,
    RESULTS.lottery_state,
    RESULTS.unit_root,
    RESULTS.policy_jumps,
    RESULTS.invalid_probability,
    RESULTS.no_constant_population,
    RESULTS.rule_off_steady_state,
    RESULTS.atoms_at_kink,
)


class ModelError(ValueError):
    """A fault that shows before any number is computed: a name, a count or the precision."""

    def __init__(self, message: str, result: Any = None):
        super().__init__(message)
        self.result: Any = RESULTS.invalid_model if result is None else result


class SolveError(RuntimeError):
    """A solve that failed. `result` is the member of `RESULTS` that names the cause.

    After a search for parameters, `fit` holds what it reached. After a small-noise simulation,
    `simulation` does. After a search for a steady state, `last` is its `LastIterate`.
    """

    def __init__(
        self,
        message: str,
        result: Any = None,
        *,
        fit: Any = None,
        simulation: Any = None,
        last: Any = None,
    ):
        super().__init__(message)
        self.result, self.fit, self.simulation, self.last = result, fit, simulation, last


class Faults(eqx.Module):
    """Whether each of several places has a fault. A place is a sentence that names it."""

    found: Bool[Array, " places"]
    places: tuple[str, ...] = eqx.field(static=True)


class Status(eqx.Module):
    """The earliest failure of a solve."""

    result: RESULTS
    unmet: Int[Array, ""]  # the first of `requirements` that fails, if `result` says one does
    requirements: tuple[str, ...] = eqx.field(static=True)  # the message for each

    @property
    def ok(self) -> Bool[Array, ""]:
        return jnp.asarray(self.result == RESULTS.successful)

    def require(self, condition: Bool[Array, ""], cause: Any) -> "Status":
        """Fail with `cause` unless `condition` holds or an earlier failure stands."""
        result = RESULTS.where(self.ok & ~condition, cause, self.result)
        return Status(result, self.unmet, self.requirements)

    def blame(self, condition: Bool[ArrayLike, ""], cause: Any) -> "Status":
        """Fail with `cause` if `condition` holds, in place of any earlier failure."""
        return dataclasses.replace(self, result=RESULTS.where(condition, cause, self.result))

    def then(self, later: "Status", throw: bool = False) -> "Status":
        """Keep this failure if there is one, and otherwise take on the `later` status.

        Only the later one can raise, since an earlier failure is one that the user let pass.
        """
        if throw:
            later = later.blame(~self.ok, RESULTS.successful).raise_on_failure()
        return _combined(self, later)

    def refuse(self, faults: Faults | None, cause: Any) -> "Status":
        """Fail with `cause` if there is a fault, and name the first place that has one."""
        if faults is None:
            return self
        messages = tuple(f"{place} {RESULTS[cause]}" for place in faults.places)  # type: ignore[misc]
        return self.then(self._naming(faults.found, messages, cause))

    @classmethod
    def successful(cls) -> "Status":
        return cls(RESULTS.successful, jnp.array(0), ())  # type: ignore[arg-type]

    @classmethod
    def of_requirements(cls, met: Mapping[str, Bool[Array, ""]]) -> "Status":
        unmet = ~jnp.array(list(met.values()))
        return cls._naming(unmet, tuple(map(_invalid, met)), RESULTS.invalid_parameter)

    @classmethod
    def _naming(cls, found: Bool[Array, " n"], messages: tuple[str, ...], cause: Any) -> "Status":
        start = cls(RESULTS.successful, jnp.argmax(found), messages)  # type: ignore[arg-type]
        return start.require(~found.any(), cause)

    def mask(self, values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """NaN after a failure. A product, so that derivatives are NaN too rather than zero."""
        return values * jnp.where(self.ok, 1.0, jnp.nan)

    @property
    def _is_named(self) -> Bool[Array, ""]:
        return jnp.array([self.result == cause for cause in _NAMING]).any()

    @property
    def message(self) -> str:
        if self._is_named:
            return self.requirements[int(self.unmet)]
        return RESULTS[self.result]  # type: ignore[misc]

    def raise_on_failure(self) -> "Status":
        """Raise now if the outcome is known, and otherwise when the compiled program runs."""
        try:
            ok = bool(self.ok)
        except jax.errors.TracerBoolConversionError:
            return self._checked_when_run()
        if not ok:
            raise SolveError(self.message, self.result)
        return self

    def _checked_when_run(self) -> "Status":
        (number,), kind = jax.tree.flatten(self.result)
        members = (jax.tree.unflatten(kind, [np.array(k)]) for k in range(len(RESULTS)))  # type: ignore[arg-type]
        causes = [RESULTS[member] for member in members]  # type: ignore[misc]
        is_named = self._is_named & bool(self.requirements)
        index = jnp.where(is_named, len(causes) + self.unmet, number)
        checked = raise_if(number, ~self.ok, index, [*causes, *self.requirements])
        return dataclasses.replace(self, result=jax.tree.unflatten(kind, [checked]))


@stage
def _combined(earlier: Status, later: Status) -> Status:
    result, unmet = RESULTS.where(earlier.ok, later.result, earlier.result), earlier.unmet
    # A check that is repeated in a loop must leave the structure as it was.
    known = earlier.requirements
    known += tuple(message for message in later.requirements if message not in known)
    if later.requirements:
        renumbered = jnp.array(list(map(known.index, later.requirements)))[later.unmet]
        unmet = jnp.where(earlier.ok, renumbered, unmet)
    return Status(result, unmet, known)


def _invalid(requirement: str) -> str:
    return f"Invalid parameter. Change the parameters to meet this requirement: {requirement}."


class Outcome(eqx.Module):
    """What every stage's result says about its success."""

    _status: Status

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether this stage and all earlier ones succeeded. If not, its numbers are NaN."""
        return self._status.ok

    @property
    def result(self) -> RESULTS:
        """The earliest cause of failure, or `RESULTS.successful`."""
        return self._status.result

    @property
    def message(self) -> str:
        """The cause and a remedy in words, for a single solve outside `jit`."""
        error = self._diagnosis()
        return self._status.message if error is None else str(error)

    def _diagnosis(self) -> SolveError | None:
        """Give the error of a failed search for the steady state, which says where it failed."""
        steady = getattr(self, "steady", None)
        return steady._diagnosis() if isinstance(steady, Outcome) else None


Method = TypeVar("Method", bound=Callable)


def over_batch(method: Method) -> Method:
    """Let a result that `vmap` returned answer for each of its members."""

    @functools.wraps(method)
    def for_each(self: Outcome, *args: Any, **kwargs: Any) -> Any:
        if self._status.unmet.ndim:
            return jax.vmap(lambda member: for_each(member, *args, **kwargs))(self)
        return method(self, *args, **kwargs)

    return cast(Method, for_each)


AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)
Tree = TypeVar("Tree")


def finish(outcome: AnyOutcome, throw: bool) -> AnyOutcome:
    """The public boundary. Every number passes through `mask`, so the check cannot be dropped."""
    if not throw:
        return outcome
    if not isinstance(outcome, Unsolved) and (error := outcome._diagnosis()):
        raise error
    status = outcome._status.raise_on_failure()
    return outcome if status is outcome._status else restate(outcome, status)


def masked(results: Tree, status: Status, throw: bool) -> Tree:
    """The same boundary, for results that are plain numbers."""
    return jax.tree.map((status.raise_on_failure() if throw else status).mask, results)


def restate(outcome: AnyOutcome, status: Status) -> AnyOutcome:
    """The same outcome with this status, in the earlier stages that it holds too."""
    return jax.tree.map(
        lambda node: status if isinstance(node, Status) else node,
        outcome,
        is_leaf=lambda node: isinstance(node, Status),
    )


class Unsolved(Outcome):
    """What `throw=False` returns for a model too faulty to give results even a shape."""

    _message: str = eqx.field(static=True)

    @classmethod
    def because(cls, error: ModelError, throw: bool) -> Any:
        if throw:
            raise error.with_traceback(None) from None
        return cls(Status(error.result, jnp.array(0), ()), str(error))

    @property
    def message(self) -> str:
        return self._message

    def __repr__(self) -> str:
        return f"Unsolved({self._message})"

    def pass_on(self, throw: bool) -> Any:
        if throw:
            raise ModelError(self._message, self.result)
        return self

    def __getitem__(self, name: str) -> NoReturn:
        raise ModelError(self._message, self.result)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or name in ("shape", "dtype"):  # probes by JAX and Python
            raise AttributeError(name)
        raise ModelError(self._message, self.result)
