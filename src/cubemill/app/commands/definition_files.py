"""A folder of definitions: `tables/NAME.yaml`, `cubes/NAME.yaml` and `views/NAME.yaml`, or `.json`.

Each file holds the body of a PUT. A file elsewhere in the folder holds several, under `tables`, `cubes` and
`views`. YAML is read as version 1.2, in which a join's `on` and Norway's `NO` are text.
"""

import io
import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.representer import RoundTripRepresenter

from cubemill.engine.errors import CubemillError

KINDS = ("tables", "cubes", "views")
SUFFIXES = (".yaml", ".yml", ".json")

_UNSAFE_IN_A_FILE_NAME = re.compile(r'^\.|[%/\\:*?"<>|]')
_LONGEST_FILE_NAME = 240
_MOST_BYTES = 16 << 20


class Definition(NamedTuple):
    body: Any
    file: Path
    is_alone: bool
    """Whether the file holds nothing else."""


def read_folder(folder: Path) -> dict[tuple[str, str], Definition]:
    """By kind and name. `folder` may also be one file of several definitions."""
    found: dict[tuple[str, str], Definition] = {}
    for file in _files(folder):
        for key, definition in _definitions(file, file.relative_to(folder).parts):
            if key in found:
                raise CubemillError(f"{found[key].file} and {file} both define {key[1]!r}.")
            found[key] = definition
    return found


def file_name(name: str, taken: set[str]) -> str | None:
    """A stem that no name in `taken` shares, even where case is ignored. None if it would be too long."""
    stem = _UNSAFE_IN_A_FILE_NAME.sub(lambda found: f"%{ord(found[0]):02X}", name)
    if unicodedata.normalize("NFC", stem).casefold() in taken:
        stem = "".join(f"%{byte:02X}" for byte in name.encode())
    taken.add(unicodedata.normalize("NFC", stem).casefold())
    return stem if len(stem.encode()) <= _LONGEST_FILE_NAME else None


def as_text(body: Any, suffix: str) -> str:
    if suffix.lower() == ".json":
        return json.dumps(body, indent=2, ensure_ascii=False) + "\n"
    yaml, text = YAML(pure=True), io.StringIO()
    yaml.Representer, yaml.width = _Representer, 1 << 20
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(body, text)
    return text.getvalue()


class _Constructor(SafeConstructor):
    """Dates stay the text that the API takes."""


class _Representer(RoundTripRepresenter):
    """SQL of several lines is written as a block, so that a diff shows the line that changed."""


def _represent_text(representer: RoundTripRepresenter, text: str) -> Any:
    is_plain = text.replace("\n", "").isprintable()
    is_block = "\n" in text and is_plain and not text[0].isspace() and not text.endswith("\n\n")
    style = "|" if is_block else None if is_plain and "\n" not in text else '"'
    return representer.represent_scalar("tag:yaml.org,2002:str", text, style=style)


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)
_Representer.add_representer(str, _represent_text)


def _files(path: Path) -> Iterator[Path]:
    """Hidden files are left alone. A folder that cannot be listed is an error, lest it be pruned."""
    if not path.is_dir():
        yield path
        return
    for each in sorted(path.iterdir()):
        if not each.name.startswith(".") and (each.is_dir() or each.suffix.lower() in SUFFIXES):
            yield from _files(each)


def _definitions(file: Path, steps: Sequence[str]) -> Iterator[tuple[tuple[str, str], Definition]]:
    content = _parsed(file)
    if len(steps) > 1 and steps[0] in KINDS:
        yield (steps[0], unquote(file.stem)), Definition(content, file, is_alone=True)
        return
    is_shaped = isinstance(content, dict) and all(isinstance(each, dict | None) for each in content.values())
    if not is_shaped or not content.keys() <= set(KINDS):
        raise CubemillError(
            f"{file} must be in tables/, cubes/ or views/, or else hold definitions by name under those keys."
        )
    for kind, bodies in content.items():
        for name, body in (bodies or {}).items():
            yield (kind, name), Definition(body, file, is_alone=False)


def _parsed(file: Path) -> Any:
    content = file.read_bytes()
    try:
        if file.suffix.lower() == ".json":
            value = json.loads(content, object_pairs_hook=_without_repeats)
        else:
            yaml = YAML(typ="safe", pure=True)
            yaml.Constructor = _Constructor
            value = yaml.load(content)
        if value is None:
            # A file that was cut short must not clear a table's key.
            raise ValueError("it is empty. For a table with no settings, write {}")
        return json.loads(_as_json(value))
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        cause = " ".join(
            str(error).partition("To suppress")[0].replace('in "<byte string>", ', "at ").split()
        )
        raise CubemillError(f"{file} cannot be read: {cause}") from None


def _as_json(value: Any) -> str:
    """YAML has values that JSON lacks, and its aliases can make a small file very large."""
    text = io.StringIO()
    for piece in json.JSONEncoder(allow_nan=False).iterencode(value):
        text.write(piece)
        if text.tell() > _MOST_BYTES:
            raise ValueError(f"it comes to more than {_MOST_BYTES >> 20} MiB of JSON")
    return text.getvalue()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"found duplicate key {key!r}")
        found[key] = value
    return found
