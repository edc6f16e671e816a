"""Merging changes into plain settings, and checking the result against a model."""

import copy
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from boresight.simulation.setting_types import ScenarioError


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge and all else is replaced. A number in a dotted key picks from a list, counting from 1."""
    result = copy.deepcopy(dict(settings))
    for key, value in changes.items():
        _assign(result, str(key).split("."), value, str(key))
    return result


def _assign(holder: Any, path: list[str], value: Any, key: str) -> None:
    slot: Any = path[0]
    if isinstance(holder, list):
        if not (slot.isdecimal() and 1 <= int(slot) <= len(holder)):
            raise ScenarioError(f"{key}: that list has {len(holder)} entries, counted from 1")
        slot = int(slot) - 1
    old = holder[slot] if isinstance(holder, list) else holder.get(slot)
    if len(path) > 1:
        holder[slot] = old if isinstance(old, dict | list) else {}
        _assign(holder[slot], path[1:], value, key)
    elif isinstance(value, Mapping):
        holder[slot] = merged(old if isinstance(old, dict) else {}, value)
    else:
        holder[slot] = _plain(value)


def _plain(value: Any) -> Any:
    """NumPy's values and tuples, as TOML would give them."""
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], settings: dict[str, Any], prefix: str) -> Model:
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        fault = error.errors()[0]
        place = prefix + ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
        if fault["type"] == "extra_forbidden":
            known = _names_beside(model, fault["loc"])
            close = get_close_matches(str(fault["loc"][-1]), known, 1)
            cause = (
                f"no such setting; did you mean {close[0]}?" if close else f"no such setting among {', '.join(known)}"
            )
        elif fault["type"] == "model_type":
            cause = "must be a table of settings"
        else:
            cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise ScenarioError(f"{place.rstrip('.')}: {cause}" if place else cause) from None


def _names_beside(model: Any, path: tuple[int | str, ...]) -> list[str]:
    for name in path[:-1]:
        if isinstance(name, str):
            annotation = model.model_fields[name].annotation
            model = (get_args(annotation) or (annotation,))[0]
    return list(model.model_fields)
