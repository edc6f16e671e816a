"""Findings: what seems wrong with the input, and what to do about it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

Findings = dict[str, dict[str, Any] | None]
"""By key, as in `Results.findings`."""

DOUBTFUL_CODES = frozenset({
    "attitude_conjugated", "quaternion_order", "image_flipped", "image_transposed", "position_frame", "time_scale",
    "mount_missing", "mount_wrong", "mount_conjugated", "gimbal_sign", "focal_length",
})  # fmt: skip
"""A track that rests on a sensor with one of these is doubtful."""


class Mistake(NamedTuple):
    code: str
    text: str


def finding(code: str, text: str | None, **subject: str) -> Findings:
    """One finding about a `sensor_id` or an `object_id`; with no `text`, its withdrawal."""
    return {" ".join([code, *subject.values()]): None if text is None else {"code": code, **subject, "text": text}}


def replacing(before: Mistake | None, now: Mistake | None, sensor_id: str) -> Findings:
    """What changes when a sensor's one mistake gives way to another, or to none."""
    if before == now:
        return {}
    withdrawn = finding(before.code, None, sensor_id=sensor_id) if before else {}
    return withdrawn | (finding(*now, sensor_id=sensor_id) if now else {})


def doubts_of(findings: Iterable[dict[str, Any]]) -> list[dict[str, str]]:
    """The `sensor_id` and `code` of each finding that makes tracks doubtful."""
    doubting = (found for found in findings if found["code"] in DOUBTFUL_CODES and "sensor_id" in found)
    return [{"sensor_id": found["sensor_id"], "code": found["code"]} for found in doubting]


def standing(findings: Findings) -> list[dict[str, Any]]:
    return [found for _, found in sorted(findings.items()) if found]


def finding_line(found: dict[str, Any]) -> str:
    subject = f"Sensor {found['sensor_id']!r}" if "sensor_id" in found else f"Object {found['object_id']!r}"
    return f"{subject} ({found['code']}): {found['text']}"
