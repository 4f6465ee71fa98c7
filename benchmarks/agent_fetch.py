"""CPU time to fetch 4 KiB on a kept connection: the agent's client, beside aiohttp's if that is installed."""

import argparse
import time
from collections.abc import Awaitable, Callable
from importlib.util import find_spec
from statistics import median

from agent_node.serving.http.client import Upstream
from agent_node.serving.http.server import run
from benchmarks.agent_rig import FILES, Rig

ROUNDS, REQUESTS = 7, 500


async def microseconds(fetch: Callable[[str], Awaitable[bytes]]) -> float:
    before = time.process_time()
    for number in range(REQUESTS):
        assert await fetch(f"4k/{number}") == FILES["4k"]
    return (time.process_time() - before) / REQUESTS * 1e6


async def compare(url: str) -> None:
    import aiohttp

    upstream = Upstream(url)

    async def ours(key: str) -> bytes:
        response = await upstream.request(key, b"", 20)
        try:
            return await response.read_all()
        finally:
            response.close()

    async def theirs(key: str) -> bytes:
        async with session.get(f"{url}/{key}") as response:
            return await response.read()

    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False) as session:
        rounds = [(await microseconds(ours), await microseconds(theirs)) for _ in range(ROUNDS)]
    upstream.close()
    own, other = map(median, zip(*rounds, strict=True))
    print("| Agent's client, µs | aiohttp, µs | Ratio |\n|--:|--:|--:|")
    print(f"| {own:.0f} | {other:.0f} | {own / other:.2f} |")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if not find_spec("aiohttp"):
        print("Not measured: this comparison needs `pip install aiohttp`.")
        return
    with Rig() as rig:
        run(compare(f"http://127.0.0.1:{rig.origin.port}"))


if __name__ == "__main__":
    main()
