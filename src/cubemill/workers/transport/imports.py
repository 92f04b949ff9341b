"""Make a process's imports quicker. This is used before anything else is imported, so it stands alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Pause Python's garbage collector while importing, and exempt the modules from later scans."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def hidden(*modules: str) -> Iterator[None]:
    """Make importing these modules fail inside the block, unless they are already imported."""

    class Refusal:
        def find_spec(self, name: str, *_: object) -> None:
            if name in modules:
                raise ModuleNotFoundError(name=name)

    sys.meta_path.insert(0, refusal := Refusal())
    try:
        yield
    finally:
        sys.meta_path.remove(refusal)
