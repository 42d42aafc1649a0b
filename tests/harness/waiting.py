"""Waiting for what another thread or process does."""

import time
from contextlib import contextmanager, suppress

import httpx
from anyio.from_thread import start_blocking_portal

PATIENCE_S = 60


def wait_for(condition, what="a condition", seconds=2 * PATIENCE_S, despite=(httpx.TransportError,)):
    """The first true value of `condition()`. By default, a service that does not answer counts as false."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds:
        with suppress(*despite):
            if value := condition():
                return value
        # Ever less often, since asking takes CPU from what is being waited for.
        time.sleep(min(0.02 + waited / 8, 0.25))
    raise TimeoutError(f"waited {seconds:g} s for {what}")


@contextmanager
def in_background(manager):
    """Holds an async context manager open on a loop of its own."""
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(manager) as value:
        yield value
