"""The paths under /ui."""

import asyncio
from contextlib import AsyncExitStack
from functools import partial
from http import HTTPStatus
from pathlib import Path

from qagent.host.offload import offload
from qagent.runtime.control.commands import Commands
from qagent.runtime.pool import Pool
from qagent.runtime.ui.data import page_data
from qagent.runtime.ui.recorder import Recorder
from qagent.service.http.kept import KeptPage
from qagent.service.http.protocol import Response
from qagent.service.http.server import Page

STATIC = Path(__file__).with_name("static")
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = (
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
    "Cross-Origin-Resource-Policy: same-origin",
    "Referrer-Policy: no-referrer",
)


async def open_pages(
    pool: Pool, commands: Commands, recorder: Recorder, stack: AsyncExitStack
) -> dict[str, Page]:
    """Begin to record, until `stack` is closed."""
    stack.callback(asyncio.create_task(recorder.run()).cancel)

    async def data() -> Response:
        body = await page_data(pool, commands, recorder)
        return Response(HTTPStatus.OK, "application/json", body, HEADERS)

    kept = KeptPage(data)
    stack.callback(kept.close)
    # Read now, since an upgrade replaces the files under a running agent.
    fixed = await offload(_files, None)
    # Every link is relative, so that a proxy can serve the page under any prefix.
    fixed["/ui/"] = Response(HTTPStatus.FOUND, "text/plain", b"", ("Location: ../ui",))
    pages: dict[str, Page] = {path: partial(_fixed, each) for path, each in fixed.items()}
    return pages | {"/ui/data": kept}


def _files() -> dict[str, Response]:
    return {
        "/ui" if file.name == "index.html" else f"/ui/{file.name}": Response(
            HTTPStatus.OK, f"{TYPES[file.suffix]}; charset=utf-8", file.read_bytes(), HEADERS
        )
        for file in STATIC.iterdir()
        if file.suffix in TYPES
    }


async def _fixed(response: Response) -> Response:
    return response
