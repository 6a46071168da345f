import pytest

from protocol.stream.text import LineSplitter


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n", b"\r\r\n"])
@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_blank_lines_are_kept_whatever_ends_them_and_however_the_text_is_cut(end, size):
    lines = [b"one", b"", b"two", *[b""] * 5, b"three"]
    data, splitter = b"".join(line + end for line in lines), LineSplitter(80)
    assert [line for at in range(0, len(data), size) for line in splitter.feed(data[at : at + size])] == lines
