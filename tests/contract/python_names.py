"""The public Python names with their parameters, and the stored records with their fields.

    python -m tests.contract.python_names > tests/contract/releases/COMMIT.json

Each file in `releases/` is what that release printed. Add one for a new release, and change no other.
"""

import inspect
import json
import pkgutil
import re
from importlib import import_module
from operator import attrgetter
from pathlib import Path

from pydantic import BaseModel

import cubemill
from cubemill.catalog.models import Base

RELEASES = Path(__file__).with_name("releases")
# The command, and what the new aggregate in CONTRIBUTING.md uses.
BESIDES_ALL = {
    "cubemill.app.cli": ["main"],
    "cubemill.engine.aggregates.contract": ["Accumulator.start", "Accumulator.merge", "Aggregate", "State"],
    "cubemill.engine.aggregates.registry": ["DEFINITIONS"],
    "cubemill.engine.aggregates.bits": ["define"],
    "cubemill.engine.aggregates.extremes": ["define"],
    "cubemill.engine.aggregates.moments": ["define"],
    "cubemill.engine.aggregates.sums": ["define"],
    "cubemill.engine.cells.arrays": ["from_raw", "validity"],
    "cubemill.engine.kernels.compiler": ["Array"],
    "cubemill.engine.kernels.folds": ["seen"],
}
# By class name. The records inside these are reached through their fields, so their classes can be renamed.
RECORDS = (
    *("Table", "Plan", "Result", "Assignment", "TaskOutput", "LayoutSpec", "CubeShape", "TableSettings"),
    *("Outline", "SqlRequest", "SpecRequest", "ExperimentRequest", "SliceRequest", "Report"),
    *(
        "Manifest",
        "KeyRun",
        "Erasure",
        "DeleteRequest",
        "Scope",
        "CubeRead",
        "Download",
        "Miss",
        "JobOutline",
    ),
    *("Experiment", "ExperimentJobRequest"),
)


def find(name):
    """The object that `module:attribute` names."""
    module, attribute = name.split(":")
    return attrgetter(attribute)(import_module(module))


def parameters(target):
    """Each parameter's name, its kind and whether it is required. None for a constant or a protocol."""
    # A kernel or a cached function takes what the function inside it takes.
    target = inspect.unwrap(getattr(target, "_dispatcher", target))
    if not (inspect.isfunction(target) or inspect.isclass(target)) or getattr(target, "_is_protocol", False):
        return None
    try:
        found = inspect.signature(target).parameters.values()
    except ValueError:
        return None
    return [[each.name, each.kind.name.lower(), each.default is each.empty] for each in found]


def record_schemas():
    import_module("cubemill.app.api")
    classes = [BaseModel]
    for each in classes:
        classes.extend(each.__subclasses__())
    # The API's replies reuse some of these names, and openapi.json holds their fields.
    ours = [each for each in classes if re.match(r"cubemill\.(?!app\.)", each.__module__)]
    return {each.__name__: each.model_json_schema() for each in ours if each.__name__ in RECORDS}


def objects_in(node, definitions):
    """The objects that a value of this JSON schema is or holds, through lists, mappings and unions."""
    if not isinstance(node, dict):
        return []
    if "$ref" in node:
        return objects_in(definitions[node["$ref"].rpartition("/")[2]], definitions)
    if "properties" in node:
        return [node]
    inner = [node.get("items"), node.get("additionalProperties")]
    inner += [each for key in ("anyOf", "oneOf", "prefixItems") for each in node.get(key, ())]
    return [found for each in inner for found in objects_in(each, definitions)]


def objects_at(path, schemas):
    """The objects at a path such as `Result.rows.files`."""
    root, *steps = path.split(".")
    definitions = schemas[root].get("$defs", {})
    found = objects_in(schemas[root], definitions)
    for step in steps:
        found = [inner for each in found for inner in objects_in(each["properties"].get(step), definitions)]
    return found


def fields_at(path, schemas):
    return sorted({field for each in objects_at(path, schemas) for field in each["properties"]})


def catalog_columns():
    import_module("cubemill.app.api")
    return {name: sorted(table.columns.keys()) for name, table in Base.metadata.tables.items()}


def _this_release():
    packages = [each.name for each in pkgutil.walk_packages(cubemill.__path__, "cubemill.") if each.ispkg]
    public = {name: getattr(import_module(name), "__all__", []) for name in packages} | BESIDES_ALL
    names = {f"{module}:{name}": find(f"{module}:{name}") for module in public for name in public[module]}
    # Each record is listed once, at the shortest path to it.
    schemas, paths, seen, fields = record_schemas(), list(RECORDS), set(), {}
    for path in paths:
        if new := {(each["title"], *each["properties"]) for each in objects_at(path, schemas)} - seen:
            seen |= new
            fields[path] = fields_at(path, schemas)
            paths.extend(f"{path}.{field}" for field in fields[path])
    signatures = {name: parameters(target) for name, target in names.items()}
    return {"names": signatures, "records": fields, "catalog": catalog_columns()}


if __name__ == "__main__":
    # One line to an entry, so that a diff shows what was added.
    sections = [
        f' "{title}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(each[key])}' for key in sorted(each))
        + "\n }"
        for title, each in _this_release().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
