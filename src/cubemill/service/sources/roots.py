"""Find a source under the import roots that the operator set with `--import-from`, or refuse it."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.runtime.config import Config
from cubemill.service.sources.locations import LocalLocation, Location, S3Location, outside, unusable

WEB_SCHEMES = ("http", "https")
REMOTE_SCHEMES = ("s3", *WEB_SCHEMES)


def check_roots(config: Config) -> None:
    for root in config.import_roots:
        if scheme(root) not in REMOTE_SCHEMES and not ((path := _local(root)) and path.is_dir()):
            raise CubemillError(f"The import root {root!r} is not a directory, or an s3, http or https URL.")


def scheme(location: str) -> str:
    found, separator, _ = location.partition("://")
    return found.lower() if separator else ""


def locate(source: str, config: Config) -> Location:
    """Where a path or an S3 URL leads, whether or not anything is there."""
    if scheme(source) in WEB_SCHEMES:
        raise InvalidRequest(f"{source!r} cannot be followed, since HTTP has no listing. Import it instead.")
    if scheme(source) != "s3":
        return _locate_path(source, config.import_roots)
    root, _ = find_remote(source.rstrip("/") + "/", config.import_roots)
    bucket, _, key = source.partition("://")[2].partition("/")
    return S3Location(bucket, key.rstrip("/"), root.split("/", 3)[3].rstrip("/"), config.s3)


def locate_named(path: str, table: Location, config: Config) -> Location:
    """Where a path in a table's metadata leads. It is not URL-encoded, and may be written as Hadoop does."""
    path = re.sub(r"^s3[an]://", "s3://", re.sub(r"^file:(//(localhost)?)?/", "/", path))
    if not scheme(path) and not path.startswith("/"):
        path = f"{table}/{path}"
    if scheme(path) not in ("", "s3"):
        raise outside(path)
    return locate(path, config)


def find_remote(source: str, roots: Sequence[str]) -> tuple[str, str]:
    """The outermost import root that a URL lies under, and the rest of it. Refuses one under none."""
    for root in sorted((root.rstrip("/") + "/" for root in roots if scheme(root) in REMOTE_SCHEMES), key=len):
        if source.startswith(root):
            rest = source.removeprefix(root)
            # Servers differ in what they decode, and in what they take for a separator or a parameter.
            steps = re.split(r"[/\\;?#]", unquote(unquote(rest)))
            if ".." not in steps:
                return root, rest
    raise outside(source)


def _local(location: str) -> Path | None:
    if not scheme(location):
        return Path(location)
    return Path(unquote(location[len("file://") :])) if location.lower().startswith("file:///") else None


def _locate_path(source: str, roots: Sequence[str]) -> LocalLocation:
    """A relative path is tried under each root. Links and `..` are followed before the path is judged."""
    folders = [folder.resolve() for root in roots if (folder := _local(root))]
    wanted = _local(source)
    try:
        candidates = [(folder / wanted).resolve() for folder in folders] if wanted else []
        if not (allowed := [path for path in candidates if any(map(path.is_relative_to, folders))]):
            raise outside(source)
        return LocalLocation(next(filter(Path.exists, allowed), allowed[0]), folders)
    except (OSError, RuntimeError, ValueError) as error:
        raise unusable(source, error) from error
