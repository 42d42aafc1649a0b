"""Joint DC optimal power flow for utilities that keep their data.

The names in `__all__` are the public Python API. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tieline_core import VERSION
from tieline_core.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.result import Result
    from tieline.study.solve import solve
    from tieline_coordinator.outcome import Progress

__version__ = VERSION
__all__ = ["InputError", "Progress", "Result", "TielineError", "__version__", "solve"]

# Loaded on first use, so that a service or `tieline --help` does not wait for the solvers.
_HOMES = {
    "solve": "tieline.study.solve",
    "Result": "tieline.result",
    "Progress": "tieline_coordinator.outcome",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tieline' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
