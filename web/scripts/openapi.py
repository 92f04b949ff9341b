"""Print the OpenAPI document of the code as it stands, for the dashboard's types."""

import json
from unittest.mock import MagicMock

from cubemill.app.api import create_api
from cubemill.app.settings import Settings

# Describing the routes calls none of them, so no service has to run.
print(json.dumps(create_api(MagicMock(), Settings()).openapi()))
