"""Why a run gave no track, and what would give one."""

from typing import Any


def why_no_track(summary: dict[str, Any]) -> str | None:
    """From the rest of summary.json. None if there is a track."""
    counts, tracklets, passes = summary["counts"], summary["tracklets"], summary["events"].get("pass_unused", 0)
    if summary["tracks"]:
        return None
    if not counts["frames"]:
        if counts["rejected"] or counts["late"]:
            return "No frame, sighting or echo was used. Mend what was set aside: each is named, with its cause."
        return "The input holds no frame, sighting or echo. Descriptions and cues alone make no track."
    reasons = []
    if labelled := sum(found["code"] == "no_track" for found in summary["findings"]):
        reasons.append(f"{_some(labelled, 'labelled object')} gave no orbit, and a `no_track` finding says why.")
    if tracklets:
        reasons.append(
            f"Sightings with no label gave {_some(tracklets, 'tracklet')}, in tracklets.jsonl, but no sure orbit: one"
            " sensor's short arc leaves the range open. Give a `cue`, a `--catalog` that has the object, a second"
            " sensor's sightings of the same moments, or three or four visits. If the sightings are known to be of one"
            " object, a label (`object_id`, or `--object` for a CSV) lets all its visits be fitted together."
        )
    if passes:
        reasons.append(
            f"Echoes with no label gave no orbit in {_some(passes, 'radar pass', 'radar passes')}: see the"
            " `pass_unused` events. Give longer passes, or a label (`object_id`) with a `cue` or a `--catalog`."
        )
    if not reasons:
        reasons.append(
            "No object was found: nothing has a label, and nothing but stars kept to a path for long enough. That takes"
            " four to ten frames in a row, or four echoes of one pass. Give more, or a label (`object_id`) with a `cue`"
            " or a `--catalog`."
        )
    if any(found["code"] != "no_track" for found in summary["findings"]):
        reasons.append("First see to the findings about the sensors, which may be the cause.")
    return " ".join(reasons)


def _some(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
