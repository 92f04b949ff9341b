"""Run the services of compose.yaml as plain processes on loopback, until Ctrl-C."""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path

from stack.cluster import run_cluster
from stack.process import ServerFailed, interrupt_on_signals


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m stack", description=__doc__)
    parser.add_argument("--port", type=int, default=8000, help="the API's port (default: 8000)")
    parser.add_argument("--workers", type=int, default=2, help="Celery workers (default: 2)")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="keep data and logs here (default: discard them)"
    )
    parser.add_argument("--import-from", type=Path, metavar="DIR", help="let ?source= read from here")
    flags = parser.parse_args()
    settings = {"CUBEMILL_IMPORT_FROM": str(flags.import_from.resolve())} if flags.import_from else {}
    interrupt_on_signals()
    print("Starting Postgres, Redis, SeaweedFS, the API and the workers.", flush=True)
    folder = flags.data.resolve() if flags.data else None
    with run_cluster(flags.workers, settings=settings, folder=folder, port=flags.port) as cluster:
        for server in cluster.servers:
            print(f"  {server.name:10} process {server.pid:<8} logs to {server.log}")
        print(f"Cubemill is at {cluster.api.url}. Ctrl-C stops it.", flush=True)
        while cluster.api.running:
            time.sleep(0.5)
        raise ServerFailed(f"The API has stopped. Its log ends:\n{cluster.api.log_tail()}")


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            main()
    except ServerFailed as error:
        sys.exit(f"Error: {error}")
