"""Queries, by their models.

FastAPI's own `Query()` inspects each field's type on every request, which for these models takes
longer than the rest of a small request. An instrument repeats its query, so it is checked once.
"""

from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl

from ._schemas import Query


@lru_cache(maxsize=256)
def parsed_query(model: Any, text: bytes) -> Any:
    """A pair may come as `band=LOW,HIGH`, or as two `band`s, which is how clients send a list."""
    pairs = parse_qsl(text.decode(errors="replace"), keep_blank_values=True)
    fields = {name: value for name, value in pairs if value}
    for listed in fields.keys() & {"band", "missing"}:
        fields[listed] = ",".join(value for name, value in pairs if name == listed and value)
    if "span" in fields:  # either end may be blank
        fields["span"] = ",".join(value for name, value in pairs if name == "span")
    return model.model_validate(fields)


def _without_null(field: dict[str, Any]) -> dict[str, Any]:
    kinds = [kind for kind in field.get("anyOf", [field]) if kind != {"type": "null"}]
    return {"anyOf": kinds} if kinds[1:] else kinds[0]


def parameters_of(model: type[Query]) -> list[dict[str, Any]]:
    """For the OpenAPI document."""
    fields = model.model_json_schema()["properties"]
    return [
        {
            "name": name,
            "in": "query",
            "description": field.get("description", ""),
            "schema": _without_null(field),
        }
        for name, field in fields.items()
    ]
