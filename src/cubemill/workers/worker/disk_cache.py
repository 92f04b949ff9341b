"""A worker's cache, on local disk, of the layouts that it has read from S3."""

import hashlib
import shutil
from pathlib import Path

from cubemill.engine.plan.plan import Plan
from cubemill.engine.storage.cached import CachedStore, RangeCache
from cubemill.engine.storage.checksummed import ChecksummedStore, unverified
from cubemill.engine.storage.store import Store
from cubemill.runtime.config import Config
from cubemill.workers.scheduler import affinity


class DiskCache:
    def __init__(self, config: Config, worker_name: str) -> None:
        self._config = config
        self._folder: Path = config.cache_folder / hashlib.sha256(worker_name.encode()).hexdigest()[:16]
        self._ranges = RangeCache(self._folder, config.worker_cache)

    def around(self, store: Store, plan: Plan) -> Store:
        """The store to run this plan's tasks with: through the cache, if the plan gains by it."""
        if not affinity.matters(self._config, plan):
            return store
        # The cache goes below the checks, so that its own disk is not trusted either.
        cached = CachedStore(unverified(store), self._ranges, plan.lasting_keys)
        return store.over(cached) if isinstance(store, ChecksummedStore) else cached

    def clear(self) -> None:
        """Empty the cache. Its files are never synced, so they cannot be trusted after a restart."""
        shutil.rmtree(self._folder, ignore_errors=True)
