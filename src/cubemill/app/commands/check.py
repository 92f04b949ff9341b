"""`cubemill check`. It reads the catalog and the store themselves, so it needs no server."""

from contextlib import closing

from sqlalchemy.exc import DatabaseError

from cubemill.app.settings import Settings
from cubemill.catalog.migrate import migrate
from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.service import integrity
from cubemill.service.integrity import Fault


class _NoNotifications:
    """Servers find the work that a repair leaves in the catalog by themselves."""

    def wake(self, tasks: int) -> None:
        pass

    def announce(self, job_id: str) -> None:
        pass


def check(settings: Settings, *, repair: bool) -> int:
    """Print what is damaged, and return the exit status: 1 if anything is left that no repair sees to."""
    if not settings.database_url and not (settings.home / "catalog.sqlite").is_file():
        raise CubemillError(f"There is no home at {settings.home}. Name the server's with --home.")
    runtime = Runtime.open(settings.config(), _NoNotifications())
    with closing(runtime.catalog):
        _check_catalog(runtime)
        findings = integrity.verify_files(runtime)
        left = sum(not _report(fault, repair) for fault in findings.faults)
    faults = f"{len(findings.faults):,} damaged or missing" if findings.faults else "none damaged or missing"
    print(f"Checked {_files(findings.files)}, {findings.bytes / 1e6:,.1f} MB: {faults}.")
    if findings.without_checksums:
        print(f"{_files(findings.without_checksums)} from the first release could be verified only in part.")
    return 1 if left else 0


def _check_catalog(runtime: Runtime) -> None:
    try:
        faults = integrity.catalog_faults(runtime)
    except DatabaseError as error:
        faults = [str(error.orig)]
    if faults:
        raise CubemillError(f"The catalog is damaged: {faults[0]}. Restore it from a backup.")
    migrate(runtime.catalog)


def _report(fault: Fault, repair: bool) -> bool:
    """Print a line, and return whether the fault is seen to."""
    file = fault.file
    line = f"{'Missing' if fault.is_missing else 'Damaged'}: {file.key}. {file.purpose}"
    if not file.rebuild or not repair:
        print(f"{line} Add --repair to have it rebuilt." if file.rebuild else line)
        return False
    try:
        file.rebuild()
    except CubemillError as error:
        print(f"{line} It cannot be rebuilt. {error}")
        return False
    print(f"{line} It is rebuilt.")
    return True


def _files(count: int) -> str:
    return "1 file" if count == 1 else f"{count:,} files"
