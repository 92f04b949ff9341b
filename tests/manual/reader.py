"""Follows a page as a reader would: one folder, one shell line after another, and one Python session."""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import httpx

from tests.support.client import WAIT, ok

# Where a reader would see a refusal in the reply, the test needs an exit code. Whatever host an example
# names, curl connects to the test's server.
CURL_SETTINGS = "silent\nshow-error\nfail-with-body\nnoproxy = *\nconnect-to = ::127.0.0.1:{port}\n"
CURL_HTTP_ERROR = 22
# An example that ends with this comment must get an error from the server.
REFUSED = "# refused"
# These would run for ever, install something or reach out, so a page must list them as not run.
NEVER_RUN = re.compile(
    r"\bcubemill (serve|demo|worker|keys)\b|(^|[;&|] *|/)(make|pip|docker|git|npm|sudo) ", re.M
)


class Reader:
    def __init__(self, api, folder, imports, receiver_url):
        self.api, self.folder, self.imports = api, folder, imports
        self.address = f"127.0.0.1:{api.base_url.port}"
        self.fill_in = {"localhost:8000": self.address, "https://hooks.example.com/cubes": receiver_url}
        """What a page writes, and what this reader types in its place."""
        self.session = {}
        self.printed = ""
        (folder / ".curlrc").write_text(CURL_SETTINGS.format(port=api.base_url.port))
        (folder / ".venv").mkdir()
        (folder / ".venv/bin").symlink_to(Path(sys.executable).parent)

    def run(self, block):
        """Run an `sh` or `python` block, and check that it did what the page says."""
        if block.language == "sh":
            # An example's ID is that of the job which a line before it started.
            steps = re.split(r"^(?=.*/jobs/ID\b)", block.code, flags=re.MULTILINE)
            printed = "".join(self._shell(step) for step in steps)
        else:
            printed = self._python(block.code)
        self.printed = printed
        if block.prints is not None:
            assert printed.strip().splitlines() == block.prints.strip().splitlines(), (
                f"It printed:\n{printed}"
            )
        has_error = '"type":"about:blank"' in printed.replace("'", '"').replace(" ", "")
        assert has_error == (REFUSED in block.code), printed
        self.check_jobs()

    def check_reply(self, shown):
        """Check a `json` block that shows some fields of what the last example printed."""
        assert _is_part_of(json.loads(shown), json.loads(self.printed)), f"The reply was:\n{self.printed}"

    def send(self, route, body):
        method, path = route.split()
        reply = ok(self.api.request(method, path, params=WAIT, json=json.loads(body)))
        self.check_jobs()
        return reply

    def check_jobs(self):
        """A request whose job fails still gets a 200."""
        for job in self.jobs():
            if job["state"] in ("queued", "running"):
                job = ok(self.api.get(f"/v1/jobs/{job['id']}", params=WAIT))
            assert job["state"] in ("succeeded", "cancelled") or job["id"] in self._earlier, job["error"]

    def jobs(self):
        return ok(self.api.get("/v1/jobs"))["items"]

    def __enter__(self):
        self._earlier = {job["id"] for job in self.jobs()}
        return self

    def __exit__(self, *_):
        """Leave the server empty, since the pages use the same names."""
        for value in self.session.values():
            if isinstance(value, httpx.Client):
                value.close()
        for kind, name in (
            ("subscriptions", "id"),
            ("webhooks", "id"),
            ("reports", "name"),
            ("views", "name"),
            ("cubes", "name"),
            ("tables", "name"),
        ):
            for item in reversed(ok(self.api.get(f"/v1/{kind}"))["items"]):
                ok(self.api.delete(f"/v1/{kind}/{item[name]}"))

    def _typed(self, code):
        if "/jobs/ID" in code:
            code = code.replace("/jobs/ID", f"/jobs/{self.jobs()[0]['id']}")
        for written, typed in self.fill_in.items():
            code = code.replace(written, typed)
        return code

    def _shell(self, code):
        assert not NEVER_RUN.search(code), "This cannot be run by a test. List it in `not_run`."
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("CUBEMILL_")}
        path = f"{self.folder / '.venv/bin'}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", self._typed(code)],
            cwd=self.folder,
            env={**inherited, "PATH": path, "CURL_HOME": str(self.folder), "no_proxy": "*"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
        expected = CURL_HTTP_ERROR if REFUSED in code else 0
        assert done.returncode == expected, f"{code}\n{done.stdout[-2000:]}\n{done.stderr}"
        return done.stdout

    def _python(self, code):
        with (
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(io.StringIO()) as printed,
            patch.dict(os.environ, no_proxy="*"),
            # An example may leave a file for the interpreter to close.
            warnings.catch_warnings(action="ignore", category=ResourceWarning),
        ):
            exec(self._typed(code), self.session)
        return printed.getvalue()


def _is_part_of(part, whole):
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(name in whole and _is_part_of(value, whole[name]) for name, value in part.items())
    return part == whole
