"""Fetch an import source: a file, folder, table or URL that a request names in place of uploading it."""

from pathlib import Path

import httpx

from cubemill.engine.errors import InvalidFile, ObjectChanged, StoreUnavailable
from cubemill.engine.ingest.errors import naming
from cubemill.engine.ingest.folders import DataFile, Folder
from cubemill.runtime.config import Config
from cubemill.service.sources.detection import take_snapshot
from cubemill.service.sources.locations import Downloads, Location
from cubemill.service.sources.roots import WEB_SCHEMES, find_remote, locate, scheme

TRIES = 3
"""For a source that changes while it is downloaded."""

_AS_STORED = {"Accept-Encoding": "identity"}
_PASSING = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)


def fetch(source: str, config: Config, scratch: Path) -> DataFile | Folder:
    """Find a local source, or download a remote one into the directory `scratch`."""
    if scheme(source) in WEB_SCHEMES:
        root, rest = find_remote(source, config.import_roots)
        path = _download_url(source, root + rest, Downloads(scratch, config.max_upload))
        return DataFile(path, rest.partition("?")[0].split("/")[:-1])
    location, tries = locate(source, config), 1
    while True:
        try:
            return _fetch(location, source.endswith("/"), config, Downloads(scratch, config.max_upload))
        except ObjectChanged:
            if (tries := tries + 1) > TRIES:
                raise


def _fetch(location: Location, is_folder: bool, config: Config, downloads: Downloads) -> DataFile | Folder:
    entry = None if is_folder else location.entry()
    # On S3, an empty object may stand for a folder.
    if entry and (entry.bytes or not location.has_folder()):
        return DataFile(location.fetch(entry, downloads), location.steps[:-1])
    snapshot, files, unfinished = take_snapshot(location, config), {}, []
    for name in snapshot.stamps:
        # A name that is not valid Unicode could not be put in a reply.
        shown = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
        if snapshot.is_being_written(name):
            unfinished.append(shown)
        else:
            with naming(shown):
                files[shown] = snapshot.fetch(name, downloads)
    if snapshot.fields and not files:
        return downloads.without_rows(snapshot.fields)
    return Folder(files, unfinished)


def _download_url(source: str, url: str, downloads: Downloads) -> Path:
    try:
        # A redirect could lead out of the root, so none is followed. A body that comes compressed is
        # saved so, and the reader inflates it within its limit.
        with httpx.stream("GET", url, headers=_AS_STORED, follow_redirects=False, timeout=60) as response:
            answer = f"The source {source!r} answered with status {response.status_code}."
            if response.is_server_error or response.status_code in _PASSING:
                raise StoreUnavailable(f"{answer} Try again later.")
            if response.status_code != httpx.codes.OK:
                raise InvalidFile(answer)
            if (length := response.headers.get("Content-Length", "")).isdecimal():
                downloads.check(int(length))
            return downloads.save(response.iter_raw())
    except httpx.InvalidURL as error:
        raise InvalidFile(f"The source {source!r} could not be fetched: {error}") from error
    except httpx.HTTPError as error:
        raise StoreUnavailable(f"The source {source!r} could not be fetched: {error}") from error
