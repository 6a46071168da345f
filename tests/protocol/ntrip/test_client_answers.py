"""What the NTRIP client asks, and what it makes of each answer, however that is cut."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.ntrip.client import CasterError, Exchange

DATA = b"\xd3\x00\x13" + bytes(range(256)) + b"\r\n\r\n"
OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Content-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
TABLE = b"CAS;x;2101\r\nSTR;ZURICH;Z;RTCM 3\r\nSTR;BERN1;B;RTCM 3\r\nENDSOURCETABLE\r\n"
SIZES = pytest.mark.parametrize("size", [1, 7, 1 << 20])


def chunks(*parts):
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in parts)


def read(answer, size, mount="bern"):
    exchange = Exchange("caster:2101", mount, b"me:secret")
    return b"".join(exchange.feed(answer[at : at + size]) for at in range(0, len(answer), size)) + exchange.feed(b"")


def test_the_request_has_what_strict_casters_need():
    request = Exchange("caster:2101", "A B", b"Aladdin:open sesame", b"$GPGGA,1*00\r\n").request
    assert request.split(b"\r\n")[:6] == [
        b"GET /A%20B HTTP/1.1",
        b"Host: caster:2101",
        b"Ntrip-Version: Ntrip/2.0",
        b"User-Agent: NTRIP Sagnac",
        b"Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==",  # RFC 7617's example
        b"Ntrip-GGA: $GPGGA,1*00",
    ]


@SIZES
@pytest.mark.parametrize(
    "answer",
    [
        b"ICY 200 OK\r\n" + DATA,
        b"ICY 200 OK\r\n\r\n" + DATA,
        b"ICY 200 OK\r\nServer: x\r\nDate: today\r\n\r\n" + DATA,
        b"HTTP/1.0 200 OK\r\n\r\n" + DATA,
        CHUNKED + chunks(DATA[:1], DATA[1:100], DATA[100:]),
        CHUNKED + chunks(DATA, b""),
    ],
    ids=["icy", "blank line", "icy headers", "plain", "chunked", "last chunk"],
)
def test_only_the_stream_comes_out(answer, size):
    assert read(answer, size) == DATA


@SIZES
@pytest.mark.parametrize(
    ("answer", "cause", "is_final"),
    [
        (b"SOURCETABLE 200 OK\r\nServer: x\r\n\r\n" + TABLE, "no mount point bern. The nearest by name: BERN1$", True),
        (OK + b"Content-Type: gnss/sourcetable\r\n\r\n" + TABLE[:-16], "BERN1", True),
        (OK + b"Content-Type: text/plain\r\n\r\n" + TABLE, "BERN1", True),
        (b"SOURCETABLE 200 OK\r\n\r\nSTR;bern;\r\n", "lists bern, but does not serve it", True),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no mount point bern", True),
        (b"HTTP/1.0 401 me:secret is wrong\r\n", "refused the user or password", True),
        (b"ERROR - Bad Password\r\n", "refused the user or password", True),
        (b"HTTP/1.1 403 Forbidden\r\n\r\n", "forbids", True),
        (b"HTTP/1.1 302 Found\r\nLocation: http://me:secret@b/M?p=secret\r\n\r\n", "redirects to http://b/M ", True),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "HTTP 503", False),
        (b"HTTP/1.1 429 Slow down\r\n\r\n", "HTTP 429", False),
        (OK + b"Content-Type: text/html\r\n\r\n<html>", "web page", False),
        (b"SSH-2.0-secret\r\n", "not an NTRIP caster's", False),
        (DATA, "not an NTRIP caster's", False),
        (OK + b"secret\r\n\r\n", "not an NTRIP caster's", False),
        (b"", "hung up", False),
        (CHUNKED + DATA, "chunks are malformed", False),
        (OK + b"X: y\r\n" * 9000 + b"\r\n", "kB of headers", False),
        (b"ICY 200 OK\r\n" + b"X: y\r\n" * 3000, "kB of headers", False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_answer_is_named_without_the_casters_words(answer, cause, is_final, size):
    with pytest.raises(CasterError, match=cause) as caught:
        read(answer, size)
    assert caught.value.is_final == is_final
    assert "secret" not in str(caught.value)


def test_without_a_mount_some_are_listed():
    table = b"".join(b"STR;M%d;\r\n" % number for number in range(20))
    with pytest.raises(CasterError, match=r"names no mount point. It offers M0, .*M7 and 12 more"):
        read(OK + b"\r\n" + table, 100, mount="")


@given(st.sampled_from([b"", b"ICY 200 OK\r\n", OK, CHUNKED, b"SOURCETABLE 200 OK\r\n"]), st.binary(max_size=60))
def test_junk_gives_its_own_bytes_or_a_printable_error(start, junk):
    try:
        assert read(start + junk, 5) in junk
    except CasterError as error:
        assert str(error).isprintable()
