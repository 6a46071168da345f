"""Long work in a process of its own, where it holds no GIL that an epoch needs, and can be ended at any moment."""

import asyncio
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from subprocess import DEVNULL, PIPE
from typing import Any, TypeVar

from protocol.errors import InputError

Result = TypeVar("Result")
_NICENESS = 5


async def in_a_child(work: Callable[..., Result], *arguments: Any) -> Result:
    """Call a module's function there. Raises InputError as it does, or if it dies. Cancelling ends the process."""
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=PIPE,
        stdout=PIPE,
        stderr=DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    try:
        output, _ = await child.communicate(pickle.dumps((work, arguments)))
    finally:
        with suppress(ProcessLookupError):
            if child.returncode is None:
                child.kill()
        await child.wait()
    if child.returncode:
        raise InputError("reading it failed, perhaps for lack of memory")
    result: Result
    result, problem = pickle.loads(output)
    if problem:
        raise InputError(problem)
    return result


def _main() -> None:
    if sys.platform != "win32":
        os.nice(_NICENESS)
    work, arguments = pickle.load(sys.stdin.buffer)
    outcome: tuple[Any, str | None]
    try:
        outcome = work(*arguments), None
    except InputError as error:
        outcome = None, str(error)
    pickle.dump(outcome, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
