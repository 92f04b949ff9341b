"""Find the servers' programs, and install from conda-forge those that the machine lacks."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from stack.process import ServerFailed

PREFIX = Path(__file__).resolve().parents[1] / ".servers"


@dataclass(frozen=True)
class Program:
    name: str
    conda: str
    """The conda-forge package."""
    elsewhere: str

    def find(self) -> Path | None:
        # Debian keeps Postgres's programs off the PATH.
        debian = sorted(Path("/usr/lib/postgresql").glob("??/bin"), reverse=True)
        for folder in (PREFIX / "bin", *map(Path, os.get_exec_path()), *debian):
            if (found := shutil.which(self.name, path=folder)) and self._can_run(Path(found)):
                return Path(found)
        return None

    def path(self) -> Path:
        if found := self.find():
            return found
        if (PREFIX / "bin" / self.name).exists():
            raise ServerFailed(
                f"Postgres will not run as root, and no other user can reach {PREFIX}. "
                f"Move the project out of the private folder, or {self.elsewhere}."
            )
        raise ServerFailed(
            f"{self.name} is neither on the PATH nor in {PREFIX}. "
            f"With micromamba on the PATH, `make servers` installs it there. Or {self.elsewhere}."
        )

    def _can_run(self, path: Path) -> bool:
        return self is not INITDB or os.geteuid() != 0 or is_public(path.resolve().parent)


INITDB = Program("initdb", "postgresql>=15", "install Debian's postgresql")
REDIS = Program("redis-server", "redis-server>=7", "install Debian's redis-server")
WEED = Program("weed", "seaweedfs>=4.18", "put a release of SeaweedFS on the PATH")


def is_public(folder: Path) -> bool:
    return all(part.stat().st_mode & 0o001 for part in (folder, *folder.parents))


def install_missing() -> None:
    missing = [program for program in (INITDB, REDIS, WEED) if not program.find()]
    if missing and (micromamba := shutil.which("micromamba")):
        packages = [program.conda for program in missing]
        print(f"Installing {', '.join(packages)} from conda-forge in {PREFIX}.", flush=True)
        action = "install" if (PREFIX / "conda-meta").is_dir() else "create"
        options = [
            "--yes",
            "--quiet",
            "--prefix",
            str(PREFIX),
            "--override-channels",
            "--channel=conda-forge",
        ]
        if subprocess.run([micromamba, action, *options, *packages]).returncode:
            raise ServerFailed("micromamba could not install the servers.")
    for program in missing:
        program.path()


if __name__ == "__main__":
    try:
        install_missing()
    except ServerFailed as error:
        sys.exit(f"Error: {error}")
