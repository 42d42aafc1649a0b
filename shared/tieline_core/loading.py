"""How close a flow is to its limits."""


def loading(flow: float, low: float | None, high: float | None) -> float | None:
    """The flow as a fraction of the limit in its direction."""
    limit = high if flow >= 0 else low
    return abs(flow / limit) if limit else None


def is_binding(flow: float, low: float | None, high: float | None) -> bool:
    """Within a tenth of a percent of a limit."""
    at_high = high is not None and flow >= high - 1e-3 * abs(high) - 1e-6
    return at_high or (low is not None and flow <= low + 1e-3 * abs(low) + 1e-6)
