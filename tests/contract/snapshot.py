"""The OpenAPI document that clients were promised. `make openapi` replaces it with today's."""

import json
from pathlib import Path
from unittest.mock import MagicMock

from cubemill.app.api import create_api
from cubemill.app.settings import Settings

PATH = Path(__file__).with_name("openapi.json")


def current():
    # Describing the routes calls none of them, so no service has to run.
    return create_api(MagicMock(), Settings()).openapi()


if __name__ == "__main__":
    PATH.write_text(json.dumps(current(), indent=1, sort_keys=True) + "\n")
