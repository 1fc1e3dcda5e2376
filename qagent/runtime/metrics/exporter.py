"""The metrics at /metrics."""

from http import HTTPStatus

from qagent.runtime.metrics.counters import Counters
from qagent.runtime.metrics.exposition import CONTENT_TYPE, render
from qagent.runtime.metrics.rows import rows
from qagent.runtime.notices.teller import Teller
from qagent.service.http.protocol import Response


class Exporter(Counters):
    async def page(self, teller: Teller) -> Response:
        return Response(HTTPStatus.OK, CONTENT_TYPE, await render(rows(self, teller.facts())))
