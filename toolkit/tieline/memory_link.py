"""An area in the same process. It is handed the same messages as one over HTTP, without serialising them."""

import asyncio
from concurrent.futures import Executor

from tieline_area.node import AreaNode
from tieline_shared.wire import Profile, Reply, Request


class MemoryLink:
    def __init__(self, node: AreaNode, executor: Executor | None = None) -> None:
        """With an executor, large areas solve side by side."""
        self.node, self._executor = node, executor
        self.name = node.case.area_name(node.case.own_area or 0)
        self.wire_bytes = 0

    async def profile(self) -> Profile:
        return self.node.profile()

    async def send(self, request: Request) -> Reply:
        if self._executor is None:
            return self.node.handle(request)
        return await asyncio.get_running_loop().run_in_executor(self._executor, self.node.handle, request)
