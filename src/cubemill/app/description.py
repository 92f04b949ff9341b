"""The OpenAPI document, completed with what the gate asks of each operation."""

from typing import Any

from fastapi import FastAPI

from cubemill.app import problems, roles

_SCHEME = {"type": "http", "scheme": "bearer", "description": "An API key, if the server has any."}


def describe(api: FastAPI) -> dict[str, Any]:
    if api.openapi_schema:
        return api.openapi_schema
    document = FastAPI.openapi(api)
    document["components"]["securitySchemes"] = {"key": _SCHEME}
    for operations in document["paths"].values():
        for method, operation in operations.items():
            need = operation[roles.EXTENSION] = roles.need_of(method.upper(), operation)
            if need != "public":
                operation["security"] = [{"key": []}]
            errors = operation["responses"]["default"]
            errors["content"] = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return document
