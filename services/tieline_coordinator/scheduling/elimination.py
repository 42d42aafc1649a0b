"""Finding the member that keeps a run from its answer, when none of its replies gives it away."""

import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import replace

from tieline_coordinator.algorithms import METHODS
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.link import AreaLink
from tieline_coordinator.outcome import HeldArea
from tieline_coordinator.stages.coordinate import Completed, see_through
from tieline_coordinator.stages.opening import Assignment
from tieline_core.errors import InputError, TielineError
from tieline_protocol.base import AreasAtFault
from tieline_service.store.database import StoreDamaged

ROUNDS_SHARE = 1 / 3
"""Of the method's cap, for each try, since most of them will fail."""

log = logging.getLogger(__name__)


def is_unexplained(error: Exception) -> bool:
    """Whether some member's replies may be behind it, and nobody has been blamed."""
    return not isinstance(error, AreasAtFault | InputError | sqlite3.Error | StoreDamaged)


async def without_one(
    members: Sequence[AreaLink], assignment: Assignment, waiting: Waiting, error: Exception
) -> Completed:
    """The run with each member held in turn, until it has a dispatch. If it never does, raises `error`."""
    options, cause = assignment.options, str(error) if isinstance(error, TielineError) else "internal error"
    log.warning("holding each member in turn", exc_info=error, extra={"run_id": assignment.run_id})
    rounds = int(ROUNDS_SHARE * METHODS[options.method].most_rounds[options.contingencies])
    options = options.model_copy(update={"max_rounds": options.max_rounds or rounds})
    for link in sorted(members, key=lambda link: link.name not in cause):
        holding = assignment.holdings.get(link.area)
        reason = f"the run found no dispatch with {link.name}, and found one without it"
        held = HeldArea(area=link.area, name=link.name, reason=reason, run_id=holding and holding.run_id)
        trial = replace(assignment, options=options, absent={link.area: held})
        try:
            completed = await see_through(members, trial, waiting, Cache(), None)
        except (sqlite3.Error, StoreDamaged):
            raise
        except Exception:
            log.info("holding it did not help", extra={"run_id": assignment.run_id, "area": link.name})
            continue
        if completed.outcome.status == "optimal":
            completed.outcome.notices.append(f"With {link.name}, the run had ended like this: {cause}")
            return completed
    raise error
