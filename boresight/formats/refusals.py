"""Why a message was refused, in words that name the field and the cause."""

import reprlib
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from boresight import values
from boresight.messages import MODELS, Message

WHOLE_MESSAGE = "message"
"""The `field` of a refusal that no one field is to blame for."""

_CAUSES = {
    "missing": "is required",
    "extra_forbidden": "is not a setting",
    "float_type": "must be a number, not {input}",
    "int_type": "must be a whole number, not {input}",
    "string_type": "must be text, not {input}",
    "string_unicode": "must be valid Unicode text",
    "bool_type": "must be true or false, not {input}",
    "list_type": "must be a list, not {input}",
    "model_type": "must be an object, not {input}",
    "finite_number": "must be a finite number, not {input}",
    "literal_error": "must be {expected}, not {input}",
    "greater_than": "must be above {gt:g}, not {input}",
    "greater_than_equal": "must be at least {ge:g}, not {input}",
    "less_than": "must be below {lt:g}, not {input}",
    "less_than_equal": "must be at most {le:g}, not {input}",
    "too_long": "has more than the limit of {max_length:,} entries",
    "value_error": "{error}",
}


@dataclass(frozen=True)
class Refusal:
    field: str
    reason: str
    sensor_id: str | None = None


def validate(value: Any) -> Message | Refusal:
    """Check a decoded JSON or msgpack value against the model that its `type` names."""
    if not isinstance(value, dict):
        return Refusal(WHOLE_MESSAGE, f"must be an object, not {_show(value)}")
    kind = value.get("type")
    if not isinstance(kind, str) or kind not in MODELS:
        found = f"not {_show(kind)}" if "type" in value else "and is missing"
        return Refusal("type", f"must be one of {', '.join(MODELS)}, {found}", _sensor_of(value))
    try:
        return MODELS[kind].model_validate(value)
    except ValidationError as error:
        return Refusal(*first_fault(error), _sensor_of(value))


def first_fault(error: ValidationError) -> tuple[str, str]:
    """The field and the cause. A misspelt name goes before the one that it leaves missing."""
    first = min(error.errors(include_url=False), key=lambda each: each["type"] != "extra_forbidden")
    field = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in first["loc"]).lstrip(".")
    cause = _CAUSES.get(first["type"])
    reason = cause.format(input=_show(first["input"]), **first.get("ctx", {})) if cause else first["msg"]
    return field or WHOLE_MESSAGE, reason


def _sensor_of(value: dict[str, Any]) -> str | None:
    sensor_id = value.get("sensor_id")
    return sensor_id if isinstance(sensor_id, str) and not values.id_fault(sensor_id) else None


def _show(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, dict):
        return "an object"
    return "a list" if isinstance(value, list) else reprlib.repr(value)
