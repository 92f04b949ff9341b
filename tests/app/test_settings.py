import os
import re
from pathlib import Path

import pytest

from cubemill.app.gate.open_access import refuse_open_access
from cubemill.app.settings import Settings, load_settings
from cubemill.engine import quotas
from cubemill.engine.errors import CubemillError


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("CUBEMILL_")]:
        monkeypatch.delenv(name)


def test_a_flag_overrules_its_variable(monkeypatch):
    variables = {
        "PORT": "1",
        "WORKERS": "5",
        "TASK_MEMORY": "2GiB",
        "IMPORT_FROM": "/a, s3://b/c",
        "API_KEY": "",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"CUBEMILL_{name}", value)
    settings = load_settings(port=2, workers=None)
    assert (settings.port, settings.workers, settings.task_memory) == (2, 5, 2**31)
    assert (settings.import_from, settings.api_key) == (["/a", "s3://b/c"], None)


@pytest.mark.parametrize(
    ("quota", "task_memory", "size"),
    [(None, "1GB", 8), (64e9, "1GB", 8), (4e9, "1GB", 2), (4e9, "256MB", 4), (5e8, "1GB", 1)],
)
def test_the_default_pool_fits_the_quotas(quota, task_memory, size, monkeypatch):
    monkeypatch.setattr(quotas, "cores", lambda: 8)
    monkeypatch.setattr(quotas, "memory", lambda: quota and int(quota))
    settings = load_settings(task_memory=task_memory)
    assert (settings.workers, settings.concurrency) == (size, size)
    assert load_settings(task_memory=task_memory, workers=20).workers == 20


def test_a_bad_task_memory_is_the_only_complaint(monkeypatch):
    monkeypatch.setattr(quotas, "memory", lambda: 10**10)
    with pytest.raises(CubemillError) as refusal:
        load_settings(task_memory="much")
    assert re.findall(r"CUBEMILL_\w+", str(refusal.value)) == ["CUBEMILL_TASK_MEMORY"]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_only_loopback_goes_without_a_key(host, tmp_path):
    with pytest.raises(CubemillError, match="Set CUBEMILL_API_KEY"):
        refuse_open_access(Settings(host=host, home=tmp_path))
    refuse_open_access(Settings(host=host, api_key="k"))
    for loopback in ("127.0.0.1", "::1", "localhost"):
        refuse_open_access(Settings(host=loopback))


def test_every_setting_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    pages = (docs / "settings.md").read_text() + (docs / "limits.md").read_text()
    documented = re.findall(r"^\| `CUBEMILL_(\w+)`", pages, re.MULTILINE)
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)
