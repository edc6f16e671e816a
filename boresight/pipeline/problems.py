"""The line that tells a user why a message in a file was not used."""

from boresight.astro.time import format_time
from boresight.batches import SetAside
from boresight.pipeline.inputs import MessageFiles


def describe_refusal(refusal: SetAside, files: MessageFiles) -> str:
    """The place, the field and the cause. Past the calibrate stage a frame is known only by its sensor and time."""
    if refusal.origin < 0 and refusal.time_ns is not None:
        place = f"{refusal.sensor_id!r} at {format_time(refusal.time_ns)}"
    else:
        place = files.place(refusal.origin)
    return ": ".join(part for part in (place, refusal.field, refusal.reason) if part)
