"""`save` and `load`, and the kinds of result that they keep."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hajax._archive import read_archive, write_archive
from hajax._inference.batch.batch import Batch
from hajax._inference.estimation.mode import Estimate
from hajax._inference.estimation.observables import Observables
from hajax._inference.optimisation.calibration import Calibration
from hajax._inference.optimisation.fit import Fit
from hajax._inference.sampling.draws import Draws
from hajax._model.model import Model, check_instance
from hajax._precision import float64_is_on, is_traced
from hajax._results import RESULTS, ModelError, Unsolved
from hajax._storage import batches, causes, draws, fits, solutions
from hajax._storage.contents import Contents, Opened
from hajax._views.first_order import FirstOrder
from hajax._views.second_order import SecondOrder
from hajax._views.steady import SteadyState
from hajax._views.third_order import ThirdOrder
from hajax.priors import Prior


class Kind(NamedTuple):
    result: type
    store: Callable[[Any, Contents], None]
    restore: Callable[[Opened], Any]


# A new kind needs a row here and one in docs/saving.md. Files hold these names, so none may change.
KINDS = {
    "SteadyState": Kind(SteadyState, solutions.store_solution, solutions.restore_solution),
    "FirstOrder": Kind(FirstOrder, solutions.store_solution, solutions.restore_solution),
    "SecondOrder": Kind(SecondOrder, solutions.store_solution, solutions.restore_solution),
    "ThirdOrder": Kind(ThirdOrder, solutions.store_solution, solutions.restore_solution),
    "Batch": Kind(Batch, batches.store_batch, batches.restore_batch),
    "Fit": Kind(Fit, fits.store_fit, fits.restore_fit),
    "Calibration": Kind(Calibration, fits.store_calibration, fits.restore_calibration),
    "Estimate": Kind(Estimate, fits.store_estimate, fits.restore_estimate),
    "Draws": Kind(Draws, draws.store_draws, draws.restore_draws),
    "Unsolved": Kind(Unsolved, causes.store_unsolved, causes.restore_unsolved),
}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a steady state, a solution, a batch, a fit or draws to a file that `load` reads.

    The file is written whole or not at all, so a failure leaves an older file at `path` as it was.
    It holds no code. Any other kind of result raises a `TypeError`.
    """
    name = next((name for name, kind in KINDS.items() if type(result) is kind.result), None)
    if name is None:
        if isinstance(result, str | os.PathLike):
            raise TypeError("The result comes before the path, as in `hajax.save(sol, path)`.")
        kept = ", ".join(name for name, kind in KINDS.items() if kind.result is not Unsolved)
        raise TypeError(
            f"`hajax.save` cannot keep a {type(result).__name__}. It keeps these results of the "
            f"main solver: {kept}. Save the one that this comes from, or write its numbers with "
            "pandas or NumPy."
        )
    if is_traced(result):
        raise TypeError(
            "A result has no numbers yet inside `jit`, `vmap` or `grad`. Return it from the "
            "function, and save it outside."
        )
    _check_call(path)
    KINDS[name].store(result, contents := Contents())
    write_archive(path, name, contents.facts, contents.arrays)


def load(
    path: str | os.PathLike[str],
    model: Model | None = None,
    *,
    observables: Observables | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Any:
    """Read what `save` wrote. All but batches and draws need the `model` that they came from.

    A file for another model raises a `ModelError` that names the difference. One that is cut short
    or from a later version raises a `ValueError`. A solution that another release wrote is solved
    again and compared with the stored numbers, and a warning gives the difference.

    A file holds no functions, so give again the `observables` and `priors` that have one of yours.
    """
    _check_call(path)
    if model is not None:
        check_instance(model)
    if not all(isinstance(given, Mapping | None) for given in (observables, priors)):
        raise TypeError("Give `observables` and `priors` by name, as `hajax.estimate` takes them.")
    file = Opened(path, read_archive(path), model, observables or {}, priors or {})
    if file.kind not in KINDS:
        raise file.too_new(f"a result of the kind {file.kind!r}")
    result = KINDS[file.kind].restore(file)
    for note in file.notes:
        warnings.warn(note, stacklevel=2)
    return result


def _check_call(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'`path` is a {type(path).__name__}. Give a name, such as "sol.hajax".')
    if not float64_is_on():  # or JAX would round each stored number
        raise ModelError(RESULTS[RESULTS.float32], RESULTS.float32)  # type: ignore[misc]
