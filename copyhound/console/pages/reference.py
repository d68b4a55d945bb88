"""The API's reference, drawn from its OpenAPI document, so that it needs no script from elsewhere."""

from collections import defaultdict
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response

from copyhound.api.conventions import Json
from copyhound.console.templating import html

router = APIRouter()


@dataclass(frozen=True)
class Field:
    name: str
    place: str
    kind: str
    is_required: bool
    description: str


@dataclass(frozen=True)
class Operation:
    id: str
    method: str
    path: str
    summary: str
    description: str
    inputs: list[Field]
    answer: str


@router.get("/docs")
def api_reference(request: Request) -> Response:
    document = request.app.openapi()
    models, sections = document["components"]["schemas"], defaultdict(list)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            sections[operation["tags"][0]].append(_operation(method, path, operation, models))
    shapes = {name: _fields(model, "") for name, model in models.items() if not name.startswith("Body_")}
    return html("reference.html", info=document["info"], sections=sections, shapes=shapes)


def _operation(method: str, path: str, operation: Json, models: Json) -> Operation:
    inputs = [
        _field(each["name"], each["in"], each["schema"], each["required"]) for each in operation.get("parameters", [])
    ]
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        inputs += _fields(models[_kind(content["schema"])], "JSON" if "json" in media_type else "form")
    status, response = next(iter(operation["responses"].items()))
    contents = response.get("content", {}).items()
    kinds = [_kind(content["schema"]) if content.get("schema") else media_type for media_type, content in contents]
    return Operation(
        operation["operationId"],
        method.upper(),
        path,
        operation["summary"].capitalize(),
        operation.get("description", ""),
        inputs,
        f"{status} {' or '.join(kinds)}",
    )


def _fields(model: Json, place: str) -> list[Field]:
    required = model.get("required", ())
    return [_field(name, place, schema, name in required) for name, schema in model.get("properties", {}).items()]


def _field(name: str, place: str, schema: Json, is_required: bool) -> Field:
    default = "" if schema.get("default") in (None, "", [], {}) else f"Default: {str(schema['default']).lower()}"
    description = ". ".join(filter(None, (schema.get("description"), default)))
    return Field(name, place, _kind(schema), is_required, description)


def _kind(schema: Json) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return " or ".join(_kind(option) for option in schema["anyOf"] if option.get("type") != "null")
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    if "items" in schema:
        return f"list of {_kind(schema['items'])}"
    return "file" if "contentMediaType" in schema else str(schema.get("format") or schema.get("type", "any"))
