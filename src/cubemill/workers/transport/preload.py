"""Load the engine and its kernels in the fork server.

Importing a module is the fork server's only hook, so this runs on import. Nothing else may import it.
"""

import os
import signal
import threading
from importlib import import_module

from cubemill.workers.transport.imports import lasting_imports


def _preload() -> None:
    # Until this returns, the fork server neither ignores Ctrl-C nor notices that its parent has gone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent, loaded = os.getppid(), threading.Event()

    def follow_parent() -> None:
        while not loaded.wait(0.1):
            if os.getppid() != parent:
                os._exit(0)

    follower = threading.Thread(target=follow_parent, daemon=True)
    follower.start()
    try:
        with lasting_imports():
            import_module("cubemill.workers.transport.process")
            warm = import_module("cubemill.workers.transport.warm")
        warm.warm_up()
    finally:
        loaded.set()
        follower.join()


_preload()
