"""Relays each request to a node, and splits and merges requests for several objects."""

from __future__ import annotations

import asyncio
import secrets
from contextlib import AsyncExitStack
from typing import AsyncContextManager, Callable, Mapping
from urllib.parse import parse_qsl, quote

from agent_node.front.balancer import RESPONSE_PATIENCE, Backend, Balancer
from agent_node.serving.http.connection import Connection, Work
from agent_node.serving.http.end_to_end import pick_lines, request_lines, response_lines
from agent_node.serving.http.exchange import Delivery, Exchange
from agent_node.serving.http.messages import (
    CONTROL,
    HEALTH,
    OtherRequest,
    Refusal,
    Request,
    as_chunk,
    bearer,
    json_response,
    key_of,
    not_allowed,
)
from agent_node.serving.http.references import destination
from agent_node.serving.http.response import Response
from agent_node.serving.http.selection import SELECTING, response_head
from agent_node.serving.http.server import Server, run, until_signalled
from agent_node.serving.protocol import Provenance

OBJECTS = CONTROL + "objects"
MAX_OBJECTS = 64
_NOT_FOR_A_PART = SELECTING | {b"accept-encoding"}  # a client decodes only a whole response


class FrontProxy:
    def __init__(self, nodes: Mapping[str, str], token: str, host: str, port: int) -> None:
        """`nodes` maps names to agents' URLs. With port 0, `port` is set by `start`."""
        self.port = port
        self._host = host
        self._credential = bearer(token)
        self._balancer = Balancer(nodes, token)

    async def start(self) -> None:
        await self._balancer.start()
        try:
            self._server = Server(self._handle, self._host, self.port, self._pass)
        except BaseException:
            await self._balancer.stop()
            raise
        self.port = self._server.port

    async def stop(self) -> None:
        await self._server.close()
        await self._balancer.stop()

    def _handle(self, connection: Connection, request: Request) -> Work:
        key = key_of(request.target)
        path, _, query = key.partition("?")
        if path == OBJECTS:
            return self._merge(connection, request, _keys_in(query))
        if not key.startswith(CONTROL):
            return self._relay(connection, request, key)
        request.require(self._credential)
        if key != HEALTH:
            raise Refusal(404, "no such endpoint")
        nodes = {
            node.name: {"state": node.state, "load": node.load, "requests": node.requests}
            for node in self._balancer.nodes
        }
        connection.send(json_response(request, {"name": "front", "nodes": nodes}))
        return None

    async def _relay(self, connection: Connection, request: Request, key: str) -> None:
        async with self._fetch(key, request_lines(request.headers), request.head_only) as (node, response):
            await Delivery(connection).whole(request, response, _lines_of(node, response))

    def _fetch(
        self, key: str, lines: bytes, head_only: bool
    ) -> AsyncContextManager[tuple[Backend, Response]]:
        return self._balancer.request(lambda node: node.request(key, lines, RESPONSE_PATIENCE, head_only))

    async def _pass(self, connection: Connection, request: OtherRequest) -> None:
        """The node decides which methods reach the origin."""
        if request.method == b"CONNECT" or request.target.startswith(b"/" + CONTROL.encode()):
            raise not_allowed(b"GET, HEAD", "the front proxy does not forward this kind of request")
        key, headers = key_of(request.target), request.headers
        if (written_to := destination(request, key)) is not None:
            headers = {**headers, b"destination": b"/" + written_to.encode()}
        exchange, lines = Exchange(connection, request), request_lines(headers)
        try:
            async with self._balancer.request(
                lambda node: exchange.send(node, key, lines, RESPONSE_PATIENCE), lambda: exchange.may_repeat
            ) as (node, response):
                await Delivery(connection).whole(request, response, _lines_of(node, response))
        finally:
            await exchange.close()

    async def _merge(self, connection: Connection, request: Request, keys: list[str]) -> None:
        """All objects are asked for at once, and their bodies streamed in the order asked."""
        boundary, chunked = secrets.token_hex(16).encode(), not request.http10
        own = b"Content-Type: multipart/mixed; boundary=%b\r\nCache-Control: no-store\r\n" % boundary
        connection.send(response_head(request, 200, None, own))
        if request.head_only:
            return
        lines = request_lines(request.headers, _NOT_FOR_A_PART)
        stacks = [AsyncExitStack() for _ in keys]
        parts = [
            asyncio.ensure_future(stack.enter_async_context(self._fetch(key, lines, False)))
            for key, stack in zip(keys, stacks)
        ]
        try:
            for key, part, stack in zip(keys, parts, stacks):
                opening = b"--%b\r\nContent-Location: /%b\r\n" % (boundary, key.encode())
                async with stack:
                    await _send_part(connection, opening, part, chunked)
            connection.send(_framed(b"--%b--\r\n" % boundary, chunked) + (b"0\r\n\r\n" if chunked else b""))
        finally:
            for part in parts:
                part.cancel()
            await asyncio.gather(*parts, return_exceptions=True)
            for stack in stacks:
                await stack.aclose()


def run_front(
    nodes: Mapping[str, str], token: str, host: str, port: int, on_ready: Callable[[int], None]
) -> None:
    """Serves until SIGTERM or Ctrl-C. `on_ready` is told the port. Raises OSError if it cannot listen."""

    async def serve() -> None:
        proxy = FrontProxy(nodes, token, host, port)
        await proxy.start()
        try:
            await until_signalled(lambda: on_ready(proxy.port))
        finally:
            await proxy.stop()

    run(serve())


def _keys_in(query: str) -> list[str]:
    fields = parse_qsl(query, keep_blank_values=True, encoding="latin-1")
    if not 1 <= len(fields) <= MAX_OBJECTS or any(name != "key" for name, _ in fields):
        raise Refusal(400, f"ask for /{OBJECTS}?key=A&key=B, with 1 to {MAX_OBJECTS} keys")
    keys = [key_of(b"/" + value.encode("latin-1")) for _, value in fields]
    if any(key.startswith(CONTROL) for key in keys):
        raise Refusal(400, f"no object's key starts with {CONTROL}")
    return keys


def _lines_of(node: Backend, response: Response) -> bytes:
    provenance = Provenance.read(response.headers)
    lines = b"X-Edgebed-Node: %b\r\n" % quote(node.name).encode()
    lines += provenance.lines() if provenance else b""
    return lines + pick_lines(response.headers, (b"age", b"accept-ranges")) + response_lines(response)


async def _send_part(
    connection: Connection, opening: bytes, part: asyncio.Future[tuple[Backend, Response]], chunked: bool
) -> None:
    try:
        node, response = await part
    except Refusal as refusal:
        connection.send(_framed(b"%bStatus: %d\r\n\r\n\r\n" % (opening, refusal.status), chunked))
        return
    length = b"" if response.length is None else b"Content-Length: %d\r\n" % response.length
    head = b"%bStatus: %d\r\n%b%b\r\n" % (opening, response.status, length, _lines_of(node, response))
    connection.send(_framed(head, chunked))
    await Delivery(connection).body(response, chunked)
    connection.send(_framed(b"\r\n", chunked))


def _framed(data: bytes, chunked: bool) -> bytes:
    return as_chunk(data) if chunked else data
