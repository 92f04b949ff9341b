"""`cubemill worker`. Like each command, it has its own module so that `cli.py` can import it late."""

from cubemill.app.settings import Settings
from cubemill.engine.errors import CubemillError
from cubemill.runtime import logs
from cubemill.workers.transport.celery_worker import run_worker


def work(settings: Settings) -> int:
    if not settings.broker:
        raise CubemillError(
            "A worker needs the server's CUBEMILL_BROKER_URL, CUBEMILL_DATABASE_URL and CUBEMILL_STORE_URL. "
            "Without a broker, `cubemill serve` runs workers of its own."
        )
    if not settings.database_url and not (settings.home / "catalog.sqlite").exists():
        raise CubemillError("A worker needs the server's catalog. Set CUBEMILL_DATABASE_URL.")
    if not settings.store_url and not (settings.home / "store").exists():
        raise CubemillError("A worker needs the server's store. Set CUBEMILL_STORE_URL.")
    logs.configure(settings.log_level, settings.log_format)
    return run_worker(settings.config(), settings.broker, settings.name, settings.concurrency)
