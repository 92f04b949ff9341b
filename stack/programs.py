"""Find the servers' programs, and install from conda-forge those that the machine lacks."""

import argparse
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from stack.process import ServerFailed

PREFIX = Path(__file__).resolve().parents[1] / ".servers"
# Debian keeps Postgres's programs off the PATH.
DEBIAN_POSTGRES = Path("/usr/lib/postgresql")


class MissingProgram(ServerFailed):
    def __init__(self, title: str, message: str) -> None:
        super().__init__(message)
        self.title = title


@dataclass(frozen=True)
class Program:
    title: str
    name: str
    conda: str
    """The conda-forge package."""
    debian: str | None

    @property
    def install(self) -> str:
        """The commands that would install it."""
        with_make = "make servers, with micromamba on the PATH"
        if self.debian is None:
            return with_make
        with_apt = f"sudo apt-get install {self.debian}"
        return f"{with_apt}, or {with_make}" if self._can_run(PREFIX) else with_apt

    def find(self) -> Path | None:
        debian = sorted(DEBIAN_POSTGRES.glob("??/bin"), reverse=True)
        for folder in (PREFIX / "bin", *map(Path, os.get_exec_path()), *debian):
            if (found := shutil.which(self.name, path=folder)) and self._can_run(Path(found)):
                return Path(found)
        return None

    def path(self) -> Path:
        if found := self.find():
            return found
        if (PREFIX / "bin" / self.name).exists():
            cause = f"Postgres will not run as root, and no other user can reach {PREFIX}."
        else:
            cause = f"{self.name} is neither on the PATH nor in {PREFIX}."
        raise MissingProgram(self.title, f"{cause} To install {self.title}: {self.install}")

    def _can_run(self, path: Path) -> bool:
        return self is not INITDB or os.geteuid() != 0 or is_public(path.resolve().parent)


INITDB = Program("Postgres", "initdb", "postgresql>=15", "postgresql")
REDIS = Program("Redis", "redis-server", "redis-server>=7", "redis-server")
WEED = Program("SeaweedFS", "weed", "seaweedfs>=4.18", None)
SERVERS = (INITDB, REDIS, WEED)


def is_public(folder: Path) -> bool:
    return all(part.stat().st_mode & 0o001 for part in (folder, *folder.parents))


def install_missing() -> None:
    missing = [program for program in SERVERS if not program.find()]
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
    parser = argparse.ArgumentParser(prog="python -m stack.programs", description=__doc__)
    parser.add_argument("--if-possible", action="store_true", help="succeed even if one cannot be had")
    flags = parser.parse_args()
    try:
        install_missing()
    except ServerFailed as error:
        if not flags.if_possible:
            sys.exit(f"Error: {error}")
