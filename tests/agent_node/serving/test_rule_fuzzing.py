"""The readers of header values take any bytes, and agree with the standard library on good ones."""

from email.utils import formatdate

from hypothesis import given, settings
from hypothesis import strategies as st

from agent_node.object_keys import object_key, split_key
from agent_node.served import UNCACHEABLE
from agent_node.serving.http.dates import parse_date
from agent_node.serving.http.messages import parse_lines
from agent_node.serving.http.selection import byte_range, content_range
from agent_node.serving.rules.terms import WITH_COOKIE, Terms, stated_age
from agent_node.serving.rules.validation import condition_lines, updated_lines
from agent_node.serving.rules.variants import variant_of
from agent_node.serving.rules.wishes import Wishes

NAMES = (
    b"cache-control cdn-cache-control pragma expires date age vary last-modified etag content-encoding "
    b"accept-encoding accept-language cookie"
).split()
WORDS = (
    b'max-age s-maxage max-stale stale-if-error no-cache public = " \\ , ; * - / # 0 5 q=0 W/ \xff \xb2 '
    b"bytes accept-encoding cookie Sun, 06 31 Feb Nov 0000 1994 08:49:37 99:99:60 GMT"
).split()
WORDS += [b" ", b"9" * 5000, b"Sun, 06 Nov 1994 08:49:37 GMT"]
noise = st.binary(max_size=3).filter(lambda data: not set(data) & set(b"\r\n"))
values = st.lists(st.sampled_from(WORDS) | noise, max_size=10).map(b"".join)
headers = st.dictionaries(st.sampled_from(NAMES), values, max_size=6)


def lines_of(fields):
    return b"".join(b"%b: %b\r\n" % field for field in fields.items())


@settings(max_examples=150)
@given(st.sampled_from([200, 302, 404, 599]), headers, headers)
def test_any_headers_are_judged(status, response, request):
    terms, wishes = Terms(status, response, -stated_age(response), None, 0), Wishes.of(request)
    assert terms.expiry.lifetime >= 0
    assert 0 <= terms.version < 2**63
    assert 0 <= terms.uncacheable < len(UNCACHEABLE)
    assert wishes.accept(terms) <= wishes.accept_on_error(terms)
    variant = variant_of(terms.vary, request)
    key = object_key("a?b", 3, variant)
    assert (split_key(key), key.isascii(), key.isprintable()) == (("a?b", 3, variant), True, True)
    stored = lines_of(response)
    assert parse_lines(stored) == response
    assert condition_lines(updated_lines(stored, lines_of(request))) == condition_lines(stored)


@given(headers, values.filter(lambda value: b'"' not in value), st.sampled_from([b"private", b"no-store"]))
def test_nothing_beside_it_hides_a_ban(response, other, ban):
    response.pop(b"cdn-cache-control", None)
    for value in (ban + b", " + other, other + b", " + ban):
        assert Terms(200, {**response, b"cache-control": value}, 0, 1000, WITH_COOKIE).control.forbids


@given(st.integers(0, 2**35), values)
def test_dates(seconds, value):
    assert parse_date(formatdate(seconds, usegmt=True).encode()) == seconds
    assert parse_date(value) is None or b"GMT" in value


def test_the_older_forms_of_a_date():
    forms = b"Sun, 06 Nov 1994 08:49:37 GMT", b"Sunday, 06-Nov-94 08:49:37 GMT", b"Sun Nov  6 08:49:37 1994"
    assert [parse_date(form) for form in forms] == [784111777] * 3


@given(values, values)
def test_ranges(first, last):
    asked, span = byte_range(b"bytes=%b-%b" % (first, last)), content_range(b"bytes %b-%b/9" % (first, last))
    assert asked is None or len(range(*asked.indices(9))) <= 9
    assert span is None or span[0] < span[1] <= span[2]
