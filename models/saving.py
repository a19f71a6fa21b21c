"""A fitted model on disk: JSON, with its arrays in safetensors. Reading it runs no code from the files."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import safetensors.numpy
from pydantic import BaseModel, ConfigDict, TypeAdapter
from safetensors import SafetensorError

from kinelake.lake.base.errors import KinelakeError

T = TypeVar("T")

_FORMAT = 1
_DESCRIPTION = "fitted.json"
_ARRAYS = "fitted.safetensors"
_ARRAY_KEY = "$array"


def save(folder: Path, model: object) -> None:
    """Write a fitted model as `fitted.json` and `fitted.safetensors`.

    Args:
        folder: Where to; it is made if need be.
        model: Any nest of dataclasses, pydantic models, mappings, sequences, JSON values and NumPy arrays.

    Example:
        >>> saving.save(folder, FittedLinear(weights=np.zeros((3, 3))))
        >>> saving.load(folder, FittedLinear)
    """
    arrays: dict[str, Any] = {}
    description = {"format": _FORMAT, "model": _describe(model, "model", arrays)}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _ARRAYS).write_bytes(safetensors.numpy.save(arrays))
    (folder / _DESCRIPTION).write_text(json.dumps(description, indent=1), encoding="utf-8")


def load(folder: Path, kind: type[T]) -> T:
    """Read what `save` wrote.

    Args:
        folder: The one that `save` was given.
        kind: The dataclass that was saved, or `dict`.

    Returns:
        A `kind`, checked against its annotations.
    """
    try:
        arrays = safetensors.numpy.load((folder / _ARRAYS).read_bytes())
        description = json.loads(
            (folder / _DESCRIPTION).read_text(encoding="utf-8"),
            object_hook=lambda item: arrays[item[_ARRAY_KEY]] if _ARRAY_KEY in item else item,
        )
        if description["format"] > _FORMAT:
            raise KinelakeError(f"{folder}: a newer Kinelake saved this model. Upgrade Kinelake to read it.")
        return cast(T, _reader(cast(Any, kind)).validate_python([description["model"]])[0])
    except (OSError, ValueError, KeyError, TypeError, SafetensorError) as error:
        cause = str(error).partition("\n")[0]
        raise KinelakeError(f"{folder}: the saved model is missing or damaged ({cause}). Train it again.") from error


@cache
def _reader(kind: Any) -> TypeAdapter[Any]:
    # Pydantic takes no configuration for a bare dataclass, but does for a list of them.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))


def _describe(value: object, path: str, arrays: dict[str, Any]) -> object:
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}:{path}"
        arrays[name] = np.asarray(value, order="C")
        return {_ARRAY_KEY: name}
    if isinstance(value, BaseModel):
        value = dict(value)
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _describe(item, f"{path}.{key}", arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item, f"{path}.{i}", arrays) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value
