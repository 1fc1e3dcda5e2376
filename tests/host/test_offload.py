import asyncio

import pytest

from qagent.host.offload import offload


def test_a_cancellation_that_comes_with_the_result_is_not_lost():
    async def main():
        loop = asyncio.get_running_loop()
        result = loop.create_future()
        loop.run_in_executor = lambda *_: result
        task = asyncio.create_task(offload(print, 60))
        await asyncio.sleep(0)
        result.set_result(None)
        task.cancel()
        await task

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(main())
