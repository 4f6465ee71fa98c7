"""What players, browsers and a stock nginx ask of a cache, one behaviour at a time."""

import gzip
import os
import time

import pytest

from harness.content import KIB, MIB
from tests.real_traffic.edge import Edge, fetch

CACHE = 16 * MIB
LOCATIONS = """
location /public/ { add_header Cache-Control "public, max-age=3600, immutable"; }
location /compressed/ { gzip on; gzip_vary on; expires 1h; }
location /by-origin/ {
    expires 1h; add_header Vary Origin; add_header Access-Control-Allow-Origin $http_origin;
}
location /brief/ { add_header Cache-Control max-age=1; }
location /resilient/ { add_header Cache-Control "max-age=1, stale-if-error=600"; }
location /unkept/ { add_header Cache-Control no-store; }
location /down { return 503; }
location /echo {
    add_header Cache-Control no-store; return 200 "$request_method $http_x_token $http_referer";
}
location /not-for-a-cdn {
    add_header CDN-Cache-Control private; add_header Cache-Control max-age=600; return 200 $request_id;
}
location /malformed-expires { add_header Expires "Thu 18 Aug 2050 02.01.18 AEST"; return 200 $request_id; }
"""


@pytest.fixture(scope="module")
def edge(tmp_path_factory):
    with Edge(tmp_path_factory.mktemp("edge"), LOCATIONS, CACHE) as edge:
        yield edge.open()


def byte_range(url, first, length):
    response = fetch(url, Range=f"bytes={first}-{first + length - 1}")
    assert response.status == 206
    return response.body


def test_ranges_of_a_file_larger_than_the_cache_fetch_only_their_slices(edge):
    content, step = edge.publish("/big", os.urandom(2 * CACHE)), 256 * KIB
    for first in [*range(0, 4 * MIB, step), *range(16 * MIB, 20 * MIB, step)]:
        assert byte_range(f"{edge.a}/big", first, step) == content[first : first + step]
    assert edge.deliveries("/big") == [("/big", 206, MIB)] * 8


def test_a_public_object_is_a_hit_for_a_client_with_a_cookie(edge):
    content = edge.publish("/public/logo.png", os.urandom(50_000))
    fetch(f"{edge.a}/public/logo.png")
    response = fetch(f"{edge.a}/public/logo.png", Cookie="visitor=1")
    assert (response.source, response.body) == ("local", content)


def test_a_client_gets_the_compression_that_it_accepts(edge):
    path = "/compressed/page.html"
    content = edge.publish(path, b"".join(b"<p>line %d</p>" % number for number in range(20_000)))
    compressed = fetch(edge.direct + path, Accept_Encoding="gzip").body
    assert gzip.decompress(compressed) == content
    for source in ("origin", "local"):
        for coding, body in {"gzip": compressed, "identity": content}.items():
            response = fetch(edge.a + path, Accept_Encoding=coding)
            assert (response.source, response.body) == (source, body)


def test_an_object_that_varies_is_kept_for_each_origin(edge):
    edge.publish("/by-origin/segment.ts", os.urandom(50_000))
    for source in ("origin", "local"):
        for site in ("http://127.0.0.1:1", "http://127.0.0.1:2"):
            response = fetch(f"{edge.a}/by-origin/segment.ts", Origin=site)
            assert (response.source, response.getheader("Access-Control-Allow-Origin")) == (source, site)


@pytest.mark.parametrize("path", ["/not-for-a-cdn", "/malformed-expires"])
def test_a_response_is_not_reused_against_its_headers(edge, path):
    first, second = fetch(edge.a + path), fetch(edge.a + path)
    assert first.status == second.status == 200
    assert first.body != second.body


def test_other_methods_and_a_pages_own_headers_reach_the_origin(edge):
    for method, body in {"OPTIONS": None, "POST": b"form", "GET": None}.items():
        response = fetch(f"{edge.a}/echo", method, body, X_Token="abc", Referer="/page")
        assert (response.status, response.body.decode()) == (200, f"{method} abc /page")


def test_an_expired_object_that_has_not_changed_costs_the_origin_no_body(edge):
    content = edge.publish("/brief/film", os.urandom(5_000_000))
    fetch(f"{edge.a}/brief/film")
    earlier = len(edge.deliveries("/brief/"))
    time.sleep(1.1)
    assert fetch(f"{edge.a}/brief/film").body == content
    assert {(each.status, each.sent) for each in edge.deliveries("/brief/")[earlier:]} == {(304, 0)}


def test_a_file_that_was_new_when_it_was_fetched_soon_goes_stale(edge):
    began = time.time()
    edge.publish("/live.m3u8", b"old", age=0)
    assert fetch(f"{edge.a}/live.m3u8").body == b"old"
    lifetime = (time.time() - began + 1) / 10  # at most, as nginx rounds times down
    edge.await_directory()
    edge.publish("/live.m3u8", b"newer", age=0)
    time.sleep(lifetime)
    assert [fetch(f"{url}/live.m3u8").body for url in (edge.b, edge.a)] == [b"newer"] * 2


def test_a_reload_gets_the_new_version_of_a_fresh_object(edge):
    edge.publish("/index", b"old")
    fetch(f"{edge.a}/index")
    edge.publish("/index", b"newer")
    assert fetch(f"{edge.a}/index").body == b"old"
    assert fetch(f"{edge.a}/index", Cache_Control="no-cache").body == b"newer"


def test_only_an_object_marked_stale_if_error_is_served_while_the_origin_is_down(edge):
    urls = [f"{edge.a}/resilient/note", f"{edge.a}/brief/note"]
    for url in urls:
        edge.publish(url.removeprefix(edge.a), b"hello")
        fetch(url)
    time.sleep(1.1)
    with edge.origin_down():
        marked, unmarked = map(fetch, urls)
    assert (marked.status, marked.body) == (200, b"hello")
    assert unmarked.status in (502, 504)


@pytest.fixture(scope="module")
def recording(edge):
    """Ten ranges of a film, ten requests for what may not be kept, and nine that the origin fails."""
    edge.publish("/film.mp4", os.urandom(10_000_000))
    edge.publish("/unkept/news", os.urandom(50_000))
    with edge.field_campaign() as recording:
        for number in range(10):
            byte_range(f"{edge.a}/film.mp4", number * 1_000_000, 1_000_000)
            fetch(f"{edge.a}/unkept/news")
        assert [fetch(f"{edge.a}/down").status for _ in range(9)] == [503] * 9
    return recording


def test_ranges_are_in_the_summary_and_the_trace(recording):
    assert recording.recorded("/film.mp4") == recording.logged("/film.mp4") == (10, 10_000_000, 10_000_000)
    recording.summarised().assert_match(recording.logged())
    assert recording.trace.read_text().count("/film.mp4") >= 10


def test_the_origins_errors_are_failures_that_degrade_the_run(recording):
    assert (recording.summary["status"], recording.summary["requests"]["failed"]) == ("degraded", 9)
    (reason,) = recording.faults
    assert "9" in reason and "failed" in reason


def test_a_replay_finds_no_hits_on_what_may_not_be_kept(edge, recording):
    assert [row["outcome"] for row in recording.rows("/unkept/")] == ["origin"] * 10
    replayed = edge.simulate(recording.trace)
    assert replayed["requests"] == recording.summary["requests"]
    assert replayed["backhaul_bytes"] == pytest.approx(recording.summary["backhaul_bytes"], rel=0.01)
