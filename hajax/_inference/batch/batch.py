"""A batch from start to finish, and its result."""

import sys
import zlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float
from tqdm import tqdm

from hajax._arguments import whole_number
from hajax._equilibrium.start import Start
from hajax._inference.batch.calibrations import Calibrations, read_calibrations
from hajax._inference.batch.chunks import AXIS, Outputs, Solved, solve_chunk
from hajax._inference.batch.lanes import Lanes
from hajax._inference.family import Family
from hajax._limits import available_bytes, limited_by
from hajax._model.memory import check_memory, needed_bytes
from hajax._model.model import Model
from hajax._model.variation import rebuilt
from hajax._names import Table, entry_names
from hajax._numerics.platforms import cores
from hajax._precision import is_recorded
from hajax._results import RESULTS, Status

if TYPE_CHECKING:
    import pandas as pd

_FILLED = 0.5  # of a device's memory, since the estimate of a member's is rough
_GRADIENT = 8  # the memory of a gradient over that of a solve
_MOST_AT_ONCE = 4096


class Batch(eqx.Module):
    """Results with a row for each calibration. `batch["K"]` is one of the outputs."""

    parameters: Table
    outputs: Table
    _status: Status

    def __getitem__(self, name: str) -> Float[Array, "members ..."]:
        return self.outputs[name]

    def __len__(self) -> int:
        return len(self._status.unmet)

    @property
    def ok(self) -> Bool[Array, " members"]:
        """Whether each solve succeeded. What a failure affects is NaN."""
        return self._status.ok

    @property
    def result(self) -> RESULTS:
        """Each member's cause of failure, to compare with a member of `RESULTS`."""
        return self._status.result

    @property
    def messages(self) -> list[str]:
        """Each member's cause and remedy in words; empty where it solved."""
        status, ok = jax.device_get((self._status, self.ok))
        return [
            "" if ok[k] else jax.tree.map(lambda v, k=k: v[k], status).message
            for k in range(len(self))
        ]

    def to_pandas(self) -> "pd.DataFrame":
        """Indexed by the parameters. The columns are `ok`, each output's entries and `message`."""
        import pandas as pd  # slow to import

        def frame(table: Table) -> pd.DataFrame:
            labels = [label for k, v in table.items() for label in entry_names(k, v.shape[1:])]
            parts = [np.reshape(v, (len(self), -1)) for v in jax.device_get(table).values()]
            return pd.DataFrame(np.hstack([np.empty((len(self), 0)), *parts]), columns=labels)

        ok, messages = (
            pd.Series(np.array(self.ok), name="ok"),
            pd.Series(self.messages, name="message"),
        )
        parameters = frame(self.parameters)
        table = pd.concat([ok, frame(self.outputs), messages], axis=1)
        return table.set_index([parameters[name] for name in parameters])

    def _repr_html_(self) -> str | None:
        try:
            return self.to_pandas().to_html(max_rows=20, max_cols=12)
        except TypeError:  # traced
            return None

    def __repr__(self) -> str:
        names = f"of {', '.join(self.parameters)}; outputs {', '.join(self.outputs)}"
        if isinstance(self._status.unmet, jax.core.Tracer) or not eqx.is_array(self._status.unmet):
            return f"Batch({names})"
        return f"Batch({len(self)} calibrations {names}; {int((~self.ok).sum())} failed)"


def solve_batch(
    model: Model,
    calibrations: Calibrations,
    outputs: Outputs,
    *,
    order: int | None = None,
    horizon: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = True,
) -> Batch:
    """Solve `model` at each calibration, and keep the named arrays `outputs(solution)`.

    Each of `devices` (by default all, on every machine) solves `chunk_size` members at a time,
    which bounds memory. By default a CPU solves one on each core, and an accelerator as many as
    fill half its memory. A member that fails is flagged in the result, and never raises. The call
    works under `jit` and `grad`.
    """
    columns = read_calibrations(model, calibrations)
    if unset := {name: v[0] for name, v in columns.items() if getattr(model, name) is None}:
        model = rebuilt(model, unset)  # a calibrated parameter becomes a fixed one
    devices = _read_devices(devices)
    with limited_by(_of_this_process(devices)):
        family = Family(model, columns, order, horizon)
        return _solve_family(family, columns, outputs, chunk_size, devices, progress)


def _read_devices(devices: Sequence[Any] | None) -> list[Any]:
    if devices is None:
        return jax.devices()
    remedy = "Give a list of some of `jax.devices()`, or leave it out."
    listed = list(devices) if isinstance(devices, Iterable) else None
    if listed is None or not all(hasattr(device, "platform") for device in listed):
        raise TypeError(f"`devices` is {devices!r}. {remedy}")
    if not listed:
        raise ValueError(f"`devices` is empty. {remedy}")
    return listed


def _of_this_process(devices: list[Any]) -> list[Any]:
    return [device for device in devices if device.process_index == jax.process_index()]


def _solve_family(
    family: Family,
    columns: Table,
    outputs: Outputs,
    chunk_size: int | None,
    devices: list[Any],
    progress: bool,
) -> Batch:
    members, inputs = len(next(iter(columns.values()))), (family.model, columns)
    # An accelerator has its own memory, but CPU devices all draw on the host's.
    sharing = sum(device.platform == "cpu" for device in _of_this_process(devices)) or 1
    is_staged, threads = is_recorded(inputs), 1
    each = -(-members // len(devices))
    if chunk_size is not None:
        each = min(whole_number("chunk_size", chunk_size, 1), each)
    elif devices[0].platform != "cpu":
        each = -(-each // -(-each // _room(family, is_staged)))  # in equal chunks
    else:
        each, threads = 1, 1 if len(devices) > 1 else min(cores(), _room(family, False))
    check_memory(family.layout, family.order, family.horizon, each, sharing)
    mesh = None if devices == jax.devices() and len(devices) == 1 else Mesh(devices, (AXIS,))

    def solve(chunk: Table, starts: Start | None) -> tuple[Solved, Start | None]:
        return solve_chunk(family, outputs, chunk, starts, mesh)

    lanes = Lanes(solve, columns, family.start, each * len(devices))
    if is_staged:
        return Batch(columns, *lanes.traced()[:2])
    if len({device.process_index for device in devices}) > 1:
        _check_same_everywhere(eqx.filter(inputs, eqx.is_array))
    hidden = not progress or jax.process_index() > 0
    with tqdm(total=members, unit="solve", disable=hidden, file=sys.stderr) as bar:
        return Batch(columns, *lanes.run(threads, each > 1, bar)[:2])


def _room(family: Family, is_staged: bool) -> int:
    """Count the members that a device can take at once. One that is traced may have a gradient."""
    each = needed_bytes(family.layout, family.order, family.horizon)
    each *= _GRADIENT if is_staged else 1
    return int(np.clip(_FILLED * available_bytes() / max(each, 1), 1, _MOST_AT_ONCE))


def _check_same_everywhere(inputs: Any) -> None:
    """Each process solves its share of its own list, so other lists would be mislabelled."""
    digest = zlib.crc32(b"".join(np.asarray(v).tobytes() for v in jax.tree.leaves(inputs)))
    if len(np.unique(multihost_utils.process_allgather(np.uint32(digest)))) > 1:
        raise ValueError(
            "The processes have different models or calibrations. Give all the same, or solve "
            "separate batches with `devices=jax.local_devices()`."
        )
