"""Give numba a writable folder for compiled kernels. Without one, importing a kernel fails.

This must run before numba is imported, so the module imports almost nothing.
"""

import os
import stat
import tempfile
from pathlib import Path

from cubemill.engine.errors import CubemillError

_PACKAGE = Path(__file__).parents[2]


def ensure_kernel_cache() -> None:
    """Use a private temporary folder if numba can write to neither the package nor the user's cache."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if os.environ.get("NUMBA_CACHE_DIR") or _can_make(_PACKAGE) or _can_make(user_cache):
        return
    folder = Path(tempfile.gettempdir(), f"cubemill-kernels-{os.geteuid()}")
    folder.mkdir(0o700, exist_ok=True)
    # The cache holds code, so nobody else may be able to write there.
    found = folder.lstat()
    if found.st_uid != os.geteuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o022:
        raise CubemillError(f"{folder} is not private. Set NUMBA_CACHE_DIR to a folder for compiled kernels.")
    os.environ["NUMBA_CACHE_DIR"] = str(folder)


def _can_make(folder: Path) -> bool:
    nearest = next(part for part in (folder, *folder.absolute().parents) if os.access(part, os.F_OK))
    return os.access(nearest, os.W_OK | os.X_OK)
