"""Bounding the share of the loop that making a page takes."""

import asyncio
import traceback
from http import HTTPStatus

from qagent.host import clock
from qagent.service.http.protocol import Response, refusal
from qagent.service.http.server import Page
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

# A page is kept for REST times as long as it took to make, within these bounds.
REST, SHORTEST_KEEP, LONGEST_KEEP = 9, 0.25, 10.0


class KeptPage:
    """One making of a page serves every request that comes during it or soon after."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._making: asyncio.Task[Response] | None = None
        self._expires = 0.0
        self._failed = False

    async def __call__(self) -> Response:
        if self._making is None or (self._making.done() and clock.now() >= self._expires):
            self._making = asyncio.create_task(self._make())
        return await asyncio.shield(self._making)

    def close(self) -> None:
        if self._making:
            self._making.cancel()

    async def _make(self) -> Response:
        began = clock.now()
        try:
            return await self._page()
        except Exception:  # a page only reads, so its bug is no reason to stop the workers
            if not self._failed:
                self._failed = True
                report(Message.FAULT, f"internal error in HTTP\n{traceback.format_exc().rstrip()}")
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the agent's log has the cause")
        finally:
            now = clock.now()
            self._expires = now + min(max(REST * (now - began), SHORTEST_KEEP), LONGEST_KEEP)
