"""Schemathesis sends each operation what its schema allows, and what it does not.

The server imports only from a folder, and sends events only to the test's receiver, so nothing that is
generated can make it call out. `make soak` searches for longer, from a fresh seed that a failure prints.
FUZZ_SEED, FUZZ_EXAMPLES and FUZZ_PHASES overrule it.
"""

import os
import secrets
import subprocess
from pathlib import Path

import pytest

from cubemill.app import examples
from stack.process import HOST, installed
from tests.support.client import WAIT, ok
from tests.support.deployment import KEY, Deployment
from tests.support.examples import SOAK_FACTOR
from tests.support.hooks import Receiver

EXAMPLES = os.environ.get("FUZZ_EXAMPLES", 20 * (SOAK_FACTOR or 1))
PHASES = os.environ.get("FUZZ_PHASES", "fuzzing")
SEED = os.environ.get("FUZZ_SEED", secrets.randbits(32) if SOAK_FACTOR else 1)
HOOKS = Path(__file__).with_name("fuzzing_hooks.py")
CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


@pytest.mark.slow
@pytest.mark.hypothesis
def test_no_request_gets_a_5xx_or_a_reply_that_the_document_does_not_describe(tmp_path):
    with (
        Receiver() as receiver,
        Deployment(tmp_path, webhook_hosts=f"{HOST}:{receiver.server_port}") as deployment,
    ):
        api = deployment.api
        api.put_batch(examples.TABLE, examples.BATCH, examples.CSV)
        ok(api.put(f"/v1/cubes/{examples.CUBE}", params=WAIT, json=examples.REQUESTS["spec"]["value"]))
        job = api.run(examples.REQUESTS["sql"]["value"]["sql"])
        webhook = ok(api.post("/v1/webhooks", json={"table": "events"}))
        # Most requests name what exists, and so get past the first look-up.
        known = {"table": examples.TABLE, "cube": examples.CUBE, "id": job, "webhook": webhook["id"]}
        known["view"] = examples.VIEW
        ok(api.put(f"/v1/views/{examples.VIEW}", json=examples.VIEWS["filtered"]["value"]))
        subscription = {"url": receiver.url, "events": ["cube.refreshed"]}
        known["subscription"] = ok(api.post("/v1/subscriptions", json=subscription))["id"]
        (tmp_path / "schemathesis.toml").write_text(
            f'headers = {{ Authorization = "Bearer {KEY}" }}\n'
            + "".join(f'[dictionaries.{name}]\nvalues = ["{value}"]\n' for name, value in known.items())
            + "[parameters]\n"
            + "".join(f'"path.{name}" = {{ dictionary = "{name}", probability = 0.8 }}\n' for name in known)
        )
        command = [
            *(installed("schemathesis"), "run", f"{api.base_url}/openapi.json"),
            *(f"--checks={CHECKS}", f"--phases={PHASES}"),
            *(f"--seed={SEED}", f"--max-examples={EXAMPLES}", "--generation-database=none", "--no-shrink"),
            *("--max-redirects=0", "--request-timeout=60", "--suppress-health-check=all", "--no-color"),
        ]
        variables = {"NO_PROXY": "*", "SCHEMATHESIS_HOOKS": str(HOOKS), "WEBHOOK_SECRET": webhook["secret"]}
        # What exists is deleted last.
        for choice in ("--exclude-method=DELETE", "--include-method=DELETE"):
            done = subprocess.run(
                [*command, choice], cwd=tmp_path, env=variables, capture_output=True, text=True
            )
            print(done.stdout, done.stderr)
            assert done.returncode == 0 and "Authentication failed" not in done.stdout
        assert "Traceback" not in deployment.logs()
