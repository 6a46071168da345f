"""The pytest plugin."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import pytest

from receiver.testing import VirtualGps, assert_decodes_as


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sagnac").addoption(
        "--rewrite-decoding", action="store_true", help="have expect_decoding write its expected files"
    )


@pytest.fixture
def virtual_gps() -> Iterator[Callable[..., VirtualGps]]:
    """Start a receiver on a port: `virtual_gps("walk.ubx")`, or `virtual_gps(at=(47.37, 8.54, 450), port="tcp")`."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(VirtualGps(*arguments, **options))


@pytest.fixture
def expect_decoding(pytestconfig: pytest.Config) -> Callable[..., Any]:
    """Compare a capture's decoding with a stored file: `expect_decoding("log.ubx", "log.jsonl")`."""
    return partial(assert_decodes_as, rewrite=pytestconfig.getoption("rewrite_decoding"))
