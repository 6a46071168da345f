"""The pytest plugin.

pytest loads it in every project, and many have a `protocol` or a `receiver` of their own. So it imports neither until a
fixture is used, and where either name is taken, it runs Sagnac in a child process.
"""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from receiver.testing import VirtualGps


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sagnac").addoption(
        "--rewrite-decoding", action="store_true", help="have expect_decoding write its expected files"
    )


def _is_ours(name: str) -> bool:
    """Whether importing this name gives Sagnac's package."""
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else importlib.util.find_spec(name)
    ours = Path(__file__).resolve().parents[1] / name / "__init__.py"
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == ours


@pytest.fixture
def _sagnac_testing() -> Iterator[Any]:
    """`receiver.testing`, or a stand-in for it."""
    if _is_ours("protocol") and _is_ours("receiver"):
        yield importlib.import_module("receiver.testing")
    else:
        from pytest_sagnac.remote import Child

        with closing(Child()) as child:
            yield child.testing


@pytest.fixture
def virtual_gps(_sagnac_testing: Any) -> Iterator[Callable[..., "VirtualGps"]]:
    """Start a receiver on a port: `virtual_gps("walk.ubx")`, or `virtual_gps(at=(47.37, 8.54, 450), port="tcp")`."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(_sagnac_testing.VirtualGps(*arguments, **options))


@pytest.fixture
def expect_decoding(_sagnac_testing: Any, pytestconfig: pytest.Config) -> Callable[..., Any]:
    """Compare a capture's decoding with a stored file: `expect_decoding("log.ubx", "log.jsonl")`."""
    return partial(_sagnac_testing.assert_decodes_as, rewrite=pytestconfig.getoption("rewrite_decoding"))
