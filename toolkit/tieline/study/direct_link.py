"""An area in the same process. It is handed the same messages as one over HTTP, without serialising them."""

import asyncio
from concurrent.futures import Executor

from tieline_area.session.participant import Participant
from tieline_protocol import Profile, Reply, Request
from tieline_protocol.heartbeat import Heartbeat, HeartbeatReply
from tieline_protocol.status import Receipt, StatusUpdate


class DirectLink:
    """The link to an area of a study, which lives in this process."""

    def __init__(self, participant: Participant, executor: Executor | None = None) -> None:
        """With an executor, large areas solve side by side."""
        self.participant, self._executor = participant, executor
        self.area = participant.case.own_area or 0
        self.name = participant.case.area_name(self.area)
        self.wire_bytes = 0
        self.instance: str | None = None

    async def profile(self) -> Profile:
        return self.participant.profile(with_capabilities=True)

    async def heartbeat(self, heartbeat: Heartbeat) -> HeartbeatReply | None:
        return None

    async def brief(self, update: StatusUpdate) -> Receipt | None:
        """A study keeps nothing between runs."""
        return None

    async def send(self, request: Request) -> Reply:
        if self._executor is None:
            return self.participant.handle(request)
        return await asyncio.get_running_loop().run_in_executor(
            self._executor, self.participant.handle, request
        )
