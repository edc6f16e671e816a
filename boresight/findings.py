"""Findings: what seems wrong with the input, and what to do about it."""

from typing import Any

Findings = dict[str, dict[str, Any] | None]
"""By key, as in `Results.findings`."""


def finding(code: str, text: str | None, **subject: str) -> Findings:
    """One finding about a `sensor_id` or an `object_id`; with no `text`, its withdrawal."""
    return {" ".join([code, *subject.values()]): None if text is None else {"code": code, **subject, "text": text}}


def standing(findings: Findings) -> list[dict[str, Any]]:
    return [found for _, found in sorted(findings.items()) if found]


def finding_line(found: dict[str, Any]) -> str:
    subject = f"Sensor {found['sensor_id']!r}" if "sensor_id" in found else f"Object {found['object_id']!r}"
    return f"{subject} ({found['code']}): {found['text']}"
