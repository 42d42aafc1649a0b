"""How long each member has kept a scheduled run waiting, and when that is too long."""

import time
from collections.abc import Collection, Iterable, Sequence

from tieline_coordinator.client.link import AreaLink

SLOW_SHARE = 1 / 2
"""Of the time that is left, so that there is always some for the others."""
STILL_SLOW_SHARE = 1 / 10
"""The same, for a member that was too slow in the last run."""
TIMES_THE_QUICKEST = 2


class ReplyTimes:
    """Each member's total over one run, however often that begins again."""

    def __init__(self, members: Sequence[AreaLink], seconds: float, were_slow: Collection[int] = ()) -> None:
        """`seconds` is how long the run may take."""
        self._deadline, self._live = time.monotonic() + seconds, list(members)
        self._taken = dict.fromkeys(members, 0.0)
        self._allowed = {
            m: seconds * (STILL_SLOW_SHARE if m.area in were_slow else SLOW_SHARE) for m in members
        }
        self.too_slow: set[int] = set()
        """The areas that have been found so."""

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def begin_with(self, links: Collection[AreaLink]) -> None:
        """A held area's stand-in is no member."""
        self._live = [link for link in self._taken if link in links]
        for link in self._live:
            self._allowed[link] = min(self._allowed[link], self._taken[link] + SLOW_SHARE * self.seconds_left)

    def add(self, link: AreaLink, seconds: float) -> None:
        if link in self._taken:
            self._taken[link] += seconds

    def overdue(self, awaited: Iterable[AreaLink]) -> dict[int, str]:
        """Why each of these that has used up its time cannot be waited for. If all are slow, none is."""
        usual = TIMES_THE_QUICKEST * min(self._taken[link] for link in self._live)
        causes = {
            link.area: f"{link.name} was too slow: the run had waited {self._taken[link]:.3g} s for it"
            for link in awaited
            if link in self._taken and self._taken[link] > max(self._allowed[link], usual)
        }
        self.too_slow |= causes.keys()
        return causes
