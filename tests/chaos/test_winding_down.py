import asyncio

from agent_node.cluster import LOCAL, ORIGIN
from agent_node.control.replay import Replay, ScheduledRequest, pack_schedule
from agent_node.replay_client import Delivery


class HeldClient:
    """Its responses come once they are let go."""

    def __init__(self):
        self.asked, self.has_asked, self.let_go = [], asyncio.Event(), asyncio.Event()

    async def get(self, key, *_):
        self.asked.append(key)
        self.has_asked.set()
        await self.let_go.wait()
        return Delivery(LOCAL, ORIGIN, False, None)


def test_a_replay_that_winds_down_records_what_is_under_way_and_issues_no_more():
    async def wind_down():
        client, records = HeldClient(), []
        replay = Replay(client, records.append)
        replay.parts.append(pack_schedule([ScheduledRequest(n, f"k{n}", 1, 0, n, None) for n in range(3)]))
        replaying = asyncio.ensure_future(replay.closed_loop(1))
        await client.has_asked.wait()
        asyncio.get_running_loop().call_soon(client.let_go.set)
        await replay.wind_down()
        return client.asked, [record.number for record in records], replaying.done()

    assert asyncio.run(wind_down()) == (["k0"], [0], False)
