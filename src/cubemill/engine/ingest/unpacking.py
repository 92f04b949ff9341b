"""Undo a file's compression into a scratch file, because readers go over a file more than once."""

import bz2
import errno
import gzip
import lzma
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import some
from cubemill.engine.ingest.formats import Format, detect_format
from cubemill.engine.ingest.limits import Allowance

CHUNK_BYTES = 1 << 20
MAX_LAYERS = 3
"""A zip file can hold itself."""

_NAMES = {Format.GZIP: "gzip", Format.ZSTD: "zstd", Format.BZIP2: "bzip2", Format.XZ: "xz", Format.ZIP: "zip"}


@dataclass(frozen=True)
class Scratch:
    folder: Path
    allowance: Allowance

    def new_path(self) -> Path:
        return self.folder / uuid.uuid4().hex


@dataclass(frozen=True)
class Unpacked:
    path: Path
    format: Format
    compression: str | None = None
    name: str | None = None


def unpack(path: Path, scratch: Scratch) -> Unpacked:
    layers: list[str] = []
    name = None
    while (found := detect_format(path)) in _NAMES:
        if len(layers) == MAX_LAYERS:
            raise InvalidFile(f"The file is compressed more than {MAX_LAYERS} times over. Decompress it.")
        layers.append(_NAMES[found])
        target = scratch.new_path()
        with archive_damage_reported(layers[-1]), ExitStack() as files, target.open("wb") as output:
            stream, member = _open(path, found, files, scratch.allowance)
            while chunk := stream.read(CHUNK_BYTES):
                scratch.allowance.spend(len(chunk))
                output.write(chunk)
        path, name = target, member or name
    return Unpacked(path, found, ", ".join(layers) or None, name)


@contextmanager
def archive_damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        # Decompressors report damage as an OSError too, but without the number of a full or failing disk.
        if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL):
            raise
        raise InvalidFile(f"The {kind} file is damaged or cut short: {str(error).rstrip('.')}.") from error


def _open(
    path: Path, found: Format, files: ExitStack, allowance: Allowance
) -> tuple[IO[bytes] | BufferedIOBase, str | None]:
    match found:
        case Format.GZIP:
            return files.enter_context(gzip.open(path)), None
        case Format.BZIP2:
            return files.enter_context(bz2.open(path)), None
        case Format.XZ:
            return files.enter_context(lzma.open(path)), None
        case Format.ZSTD:
            return files.enter_context(pa.input_stream(str(path), compression="zstd")), None
    archive = files.enter_context(zipfile.ZipFile(path))
    member = _only_member(archive)
    allowance.check(member.file_size)
    return files.enter_context(archive.open(member)), member.filename


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/")
        and not member.filename.startswith("__MACOSX/")
        and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        names = f" ({some([member.filename for member in members])})" if members else ""
        raise InvalidFile(
            f"The zip file holds {len(members)} files{names}, and must hold one. "
            "Load each as a batch, or unpack them into a directory and load that."
        )
    if members[0].flag_bits & 1:
        raise InvalidFile("The zip file is encrypted. Save it without a password.")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Python inflates the other methods without a bound on memory.
        raise InvalidFile("The zip file uses a method other than Deflate. Compress it with Deflate or gzip.")
    return members[0]
