"""`python stalling.py FLAG serve coordinator ...` is a release's coordinator, stopping at a known round.

While the file FLAG exists, a run stalls for good before its fourth `solve` exchange, and removes the file to
say so. This reaches into the releases' internals, which cannot change. It is not for today's code.
"""

import asyncio
import sys
from pathlib import Path

from tieline_shared.wire.admm import Solve

from tieline.cli import main

try:
    from tieline_coordinator.engine.session import Session
except ImportError:
    from tieline_coordinator.links.roundtable import Roundtable as Session

flag, ask_all, solves = Path(sys.argv.pop(1)), Session._ask_all, 0


def is_due(request):
    global solves
    solves += flag.exists() and isinstance(request, Solve)
    if solves == 4:
        flag.unlink()
    return solves == 4


async def ask_or_stall(session, requests):
    if is_due(requests[0]):
        await asyncio.Event().wait()
    return await ask_all(session, requests)


Session._ask_all = ask_or_stall
main()
