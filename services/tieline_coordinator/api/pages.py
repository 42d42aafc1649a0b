"""Where the dashboard's files are."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """The script that the plotly package bundles, found without importing the package."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is a dependency"
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
