"""What scipy's `loadmat` returns, whichever options it was given."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from tieline_core.errors import InputError, Problem


def is_mat_struct(value: object) -> bool:
    is_record = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return is_record or _unpacked(value) is not value


def has_mat_structs(variables: Mapping[str, Any]) -> bool:
    return any(map(is_mat_struct, variables.values()))


def saved_again(variables: Mapping[str, Any], source: str) -> bytes:
    """As a file, for the reader that knows every way in which MATLAB nests values."""
    from scipy.io import savemat

    file = io.BytesIO()
    try:
        named = {name: _unpacked(value) for name, value in variables.items() if name[:1] != "_"}
        savemat(file, named, long_field_names=True)
    except (TypeError, ValueError):
        cause = "it holds more than numbers, text and structs: give the file's path"
        raise InputError(Problem(cause, source)) from None
    return file.getvalue()


def _unpacked(value: Any) -> Any:
    """With `struct_as_record=False` a struct is an object, which may stand alone in an array."""
    inner = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not hasattr(inner, "_fieldnames"):
        return value
    return {name: _unpacked(getattr(inner, name)) for name in inner._fieldnames}
