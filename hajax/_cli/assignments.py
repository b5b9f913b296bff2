"""Apply each `--set NAME=VALUE`, reading the value by the type of its field."""

import dataclasses
import inspect
import math
import numbers
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import hajax
from hajax._cli.errors import UsageError
from hajax._cli.loading import Template
from hajax._names import unknown_name

_REQUIRED = inspect.Parameter.empty
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class _Field(NamedTuple):
    annotation: Any
    value: Any


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "float": (finite, "a finite number, such as 0.5"),
    "int": (int, "a whole number, such as 7"),
    "bool": (lambda text: _BOOLEANS[text.lower()], "true or false"),
    "str": (str, "text"),
}


def build(template: Template, assignments: list[str]) -> hajax.Model:
    """The model with these changes. Of two for the same field, the later wins."""
    fields, values = _fields(template), {}
    for assignment in assignments:
        name, equals, text = map(str.strip, assignment.partition("="))
        if not equals:
            raise UsageError(f"--set {assignment} has no value. Write --set NAME=VALUE.")
        if name not in fields:
            raise UsageError(f"--set {assignment}: {unknown_name('parameter', name, fields)}")
        values[name] = _read(name, text, fields[name])

    if not isinstance(template, type):
        return dataclasses.replace(template, **values) if values else template
    missing = [name for name in fields if fields[name].value is _REQUIRED and name not in values]
    if missing:
        flags = " ".join(f"--set {name}=VALUE" for name in missing)
        raise UsageError(
            f"{template.__name__} has no default for {', '.join(missing)}. Add {flags}."
        )
    return template(**values)


def _fields(template: Template) -> dict[str, _Field]:
    """What the constructor takes, which for a hand-written `__init__` is not the class's fields."""
    kind = template if isinstance(template, type) else type(template)
    declared = {field.name: field for field in dataclasses.fields(kind)}
    if not isinstance(template, type):
        return {k: _Field(f.type, getattr(template, k)) for k, f in declared.items() if f.init}
    fields = {}
    for name, argument in list(inspect.signature(kind.__init__).parameters.items())[1:]:
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            annotation = declared[name].type if name in declared else argument.annotation
            fields[name] = _Field(annotation, argument.default)
    return fields


def _read(name: str, text: str, field: _Field) -> Any:
    types = _type_names(field.annotation)
    optional = "None" in types or field.value is None
    if optional and text.lower() == "none":
        return None
    kind = next((kind for kind in _READERS if kind in types), None) or _kind_of(field.value)
    if kind is None:
        raise UsageError(
            f"--set {name}={text}: {name} is not a single number, a boolean or text. Set it in "
            "Python, and give the instance as FILE.py:NAME."
        )
    reader, wanted = _READERS[kind]
    try:
        return reader(text)
    except (KeyError, ValueError):
        wanted += ", or None" if optional else ""
        raise UsageError(f"--set {name}={text}: {text!r} is not valid. Give {wanted}.") from None


def _type_names(annotation: Any) -> set[str]:
    """The members of a union, by name, since an annotation may be an unevaluated string."""
    spelled = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    spelled = re.sub(r"^(?:typing\.)?Optional\[(.*)\]$", r"\1 | None", spelled)
    return {part.strip() for part in spelled.split("|")}


def _kind_of(value: Any) -> str | None:
    """For a field whose annotation says too little, such as `Any` or `Array`."""
    if isinstance(value, bool | str):
        return type(value).__name__
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    return "float" if is_scalar or value is None or value is _REQUIRED else None
