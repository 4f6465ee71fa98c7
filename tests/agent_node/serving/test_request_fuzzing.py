"""Seeded fuzzing of request bodies, ignored query parameters and references. FUZZ_ROUNDS makes it longer."""

import os
import random
from urllib.parse import parse_qsl

from agent_node.serving.http.messages import MAX_HEAD, OtherRequest, key_of
from agent_node.serving.http.parser import RequestParser
from agent_node.serving.http.references import key_named
from agent_node.serving.query import without_ignored

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 800))
PIECES = [b"\r\n", b"\n", b"0", b"0\r\n\r\n", b"f", b";", b" ", b"\0", b"GET /inner HTTP/1.1\r\n\r\n"]
PIECES += [b"Content-Length: 3\r\n", b"Transfer-Encoding: chunked\r\n", b"Upgrade: h2c\r\n", b"x" * 900]


def soup(rng, pieces, most):
    return pieces[0][:0].join(rng.choices(pieces, k=rng.randint(0, most)))


def a_request(rng, number):
    """Its bytes, and what a parser should make of them."""
    method = rng.choice([b"GET", b"POST", b"PUT", b"OPTIONS"])
    headers = rng.choice([{}, {b"connection": b"upgrade", b"upgrade": b"h2c"}, {b"expect": b"100-continue"}])
    parts = [] if method == b"GET" else [part for _ in range(3) if (part := soup(rng, PIECES, 4))]
    wire = body = b"".join(parts)
    if method != b"GET" and rng.random() < 0.5:
        headers[b"transfer-encoding"] = b"chunked"
        wire = b"".join(b"%X%b\r\n%b\r\n" % (len(part), rng.choice([b"", b";a=b"]), part) for part in parts)
        wire += b"0\r\n" + rng.choice([b"", b"Cookie: trailer\r\n", b"A: 1\r\nB: 2\r\n"]) + b"\r\n"
    elif body:
        headers[b"content-length"] = b"%d" % len(body)
    lines = b"".join(b"%b: %b\r\n" % field for field in headers.items())
    return b"%b /%d HTTP/1.1\r\n%b\r\n%b" % (method, number, lines, wire), (
        method,
        b"/%d" % number,
        headers,
        body,
    )


def parse(rng, raw):
    """The requests that a connection would serve whole, with the bytes cut at random."""
    parser, at, most = RequestParser(), 0, rng.choice([3, 40, MAX_HEAD])
    while at < len(raw) and not any(no for _, no in parser.queue) and not (parser.body and parser.body.error):
        size = min(rng.randint(1, most), parser.room)
        assert size > 0
        parser.feed(raw[at : at + size])
        at += size
    for request, refusal in parser.queue:
        body = request.body if isinstance(request, OtherRequest) else None
        if refusal or (body and not body.complete):
            return
        yield request.method, request.target, request.headers, b"".join(body.parts) if body else b""
        if not request.keep_alive:
            return


def test_sound_pipelines_are_read_as_they_were_written():
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        made = [a_request(rng, number) for number in range(4)]
        assert list(parse(rng, b"".join(wire for wire, _ in made))) == [meant for _, meant in made], seed


def test_damaged_pipelines_give_only_requests_that_are_safe_to_pass_on():
    served = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        raw = b"".join(a_request(rng, number)[0] for number in range(3))
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([rng.randrange(len(raw)), raw.find(b"\n", rng.randrange(len(raw))) + 1])
            raw = raw[:at] + soup(rng, PIECES, 2) + raw[at + rng.randint(0, 2) :]
        for _, target, headers, body in parse(rng, raw):
            served += 1
            assert not set(b"\r\n\0") & set(b"".join([target, *headers, *headers.values()])), seed
            if b"transfer-encoding" in headers:
                assert b"content-length" not in headers, seed
            else:
                assert len(body) == int(headers.get(b"content-length", 0)), seed
    assert served > ROUNDS / 2


def test_ignored_parameters():
    names = ["sig", "X-Amz-*", "a b"]
    assert without_ignored("v?b=2&sig=1&a=1&X-Amz-Date=5&%73ig&a%20b=1", names) == "v?b=2&a=1"
    assert without_ignored("v?sig=1&X%2DAmz-=2&", names) == "v"
    for kept in "sig", "v?", "v?&", "v?Sig=1&sigs=2&x=sig", "v?x=1;sig=2", "v?x=%26sig=1":
        assert without_ignored(kept, names) == kept
    assert without_ignored("v?a=1&b", ["*"]) == "v"


def test_fuzzed_queries_lose_what_the_standard_library_would_drop():
    pieces = ["&", "&", "=", "?", "sig", "%73ig", "X-", "X%2d", "%", "%ff", "%26", "a", ";", "*"]
    for seed in range(ROUNDS):
        query = soup(random.Random(seed), pieces, 10)
        key = without_ignored(f"p?{query}", ["sig", "X-*"])
        path, _, left = key.partition("?")
        kept = [pair for pair in parse_qsl(query, True) if pair[0] != "sig" and not pair[0].startswith("X-")]
        assert (path, parse_qsl(left, True)) == ("p", kept), query
        assert without_ignored(key, ["sig", "X-*"]) == key


def test_fuzzed_references_name_a_sound_key_or_none():
    pieces = [
        b"http:",
        b"//",
        b"/",
        b"h",
        b"base",
        b"..",
        b"%2e",
        b"?",
        b"#",
        b"[",
        b"]",
        b":",
        b"@",
        b"\xff",
        b" ",
    ]
    found = [key_named(soup(random.Random(n), pieces, 7), b"http://h/base/", "d/a") for n in range(ROUNDS)]
    assert None in found and len(set(found)) > 20
    assert all(key_of(b"/" + key.encode()) == key for key in found if key is not None)
