"""Read each `--prior`, such as `rho=beta(0.8,0.1)`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import hajax
from hajax._cli.assignments import finite
from hajax._cli.errors import UsageError
from hajax._model.model import parameters
from hajax._names import unknown_name

_FAMILIES = [name for name in hajax.priors.__all__ if name.islower()]
_PRIOR = re.compile(r"\s*(.+?)\s*=\s*(\w+)\s*\(([^,]*),([^,]*)\)\s*")
_FORM = "Write NAME=FAMILY(MEAN,SD), as in rho=beta(0.8,0.1), or NAME=uniform(LOW,HIGH)."


class StatedPrior(NamedTuple):
    text: str
    distribution: hajax.priors.Prior


def read_priors(
    texts: Sequence[str], model: hajax.Model, of_columns: Sequence[str]
) -> dict[str, StatedPrior]:
    known = parameters(model) | dict.fromkeys(of_columns, 0.0)
    priors: dict[str, StatedPrior] = {}
    for text in texts:
        try:
            name, prior = _prior(text, known)
            if name in priors:
                raise ValueError(f"{name} already has a prior. Keep one of the two.")
        except ValueError as error:
            raise UsageError(f"--prior {text!r}: {error}") from None
        priors[name] = prior
    return priors


def _prior(text: str, known: Mapping[str, Any]) -> tuple[str, StatedPrior]:
    if not (parts := _PRIOR.fullmatch(text)):
        raise ValueError(f"This is not a prior. {_FORM}")
    name, family, first, second = map(str.strip, parts.groups())
    if name not in known:
        raise ValueError(unknown_name("parameter", name, known))
    if known[name] is None:
        raise ValueError(
            f"The model sets {name} itself. To estimate it, give it a starting value with "
            f"--set {name}=VALUE, which drops any target that it has."
        )
    if np.ndim(known[name]):
        raise ValueError(f"{name} is an array. Estimate it with `hajax.estimate` from Python.")
    if family not in _FAMILIES:
        # No suggestion: the nearest name to invgamma is gamma.
        raise ValueError(f"Unknown family {family!r}. Use one of: {', '.join(_FAMILIES)}.")
    try:
        arguments = finite(first), finite(second)
    except ValueError:
        raise ValueError(f"A prior takes two finite numbers. {_FORM}") from None
    distribution = getattr(hajax.priors, family)(*arguments)
    return name, StatedPrior(f"{family}({first}, {second})", distribution)
