"""What the user says of files that do not say it themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class FileOptions:
    """Each is used only where a file is silent, but for `object_id`, which also renames the object of an OPM."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For a CSV: from a usual name with its unit, such as `ra_deg`, to the file's own heading."""
    sensor_id: str | None = None
    object_id: str | None = None
    time_scale: str | None = None
    """Of a CSV's times: a time system such as TAI, or an offset such as UTC+10:00."""
