"""Run as a script, it serves `receiver.testing` to `remote` over its standard streams."""

import importlib
import importlib.machinery
import importlib.util
import logging
import logging.handlers
import os
import pickle
import queue
import signal
import sys
from pathlib import Path
from typing import Any


def _import_ours(name: str) -> None:
    """Import a package from beside this one, whatever else on the path has its name."""
    spec = importlib.machinery.PathFinder.find_spec(name, [str(Path(__file__).resolve().parents[1])])
    assert spec is not None and spec.loader is not None
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def _answer(objects: list[Any], folder: str, number: int, name: str, call: Any) -> tuple[str, Any]:
    try:
        os.chdir(folder)
        value = getattr(objects[number], name)
        if call is not None:
            value = value(*call[0], **call[1])
    except Exception as error:
        return "error", (type(error).__name__, str(error))
    if isinstance(value, objects[0].VirtualGps):
        objects.append(value)
        return "object", len(objects) - 1
    return ("callable", None) if callable(value) else ("value", value)


def main() -> None:
    # Ctrl-C is for pytest, which then closes the fixtures.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _import_ours("protocol")
    _import_ours("receiver")
    objects: list[Any] = [importlib.import_module("receiver.testing")]
    logged: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.getLogger("sagnac").addHandler(logging.handlers.QueueHandler(logged))
    while True:
        try:
            answer = _answer(objects, *pickle.load(sys.stdin.buffer))
        except EOFError:
            return
        warnings = [logged.get().getMessage() for _ in range(logged.qsize())]
        sys.stdout.buffer.write(pickle.dumps((*answer, warnings)))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
