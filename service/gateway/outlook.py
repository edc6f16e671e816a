"""One track's outlook, worked out on request. This loads the compiled kernels."""

from typing import Any

from boresight.astro.time import parse_time
from boresight.data.environment import load_environment
from boresight.formats.rows import Row
from boresight.orders import Amendment
from boresight.records import key_of
from boresight.tasking.observers import observers_of
from boresight.tasking.options import TaskingOptions
from boresight.tasking.outlook import Lookout
from boresight.tasking.targets import Concerns, Targets
from service.gateway.picture import Picture
from workers.bus.amendments import read_amendments
from workers.bus.connection import Bus


def outlook_row(bus: Bus, picture: Picture, track_id: str, summary: dict[str, Any]) -> Row:
    """`summary` is that of the workers' last outlook, whose clock and settings it shares."""
    now_ns = max(picture.now_ns, parse_time(summary["time"]) if "time" in summary else 0)
    rows, environment, track = picture.rows([track_id]), load_environment(), key_of(track_id)
    priority = read_amendments(bus, [track]).get(track, Amendment()).priority
    (target,) = Targets().of(rows.records, rows.names, Concerns(priorities={track_id: priority}), now_ns, environment)
    observers, _ = observers_of({name: sensor.report for name, sensor in picture.sensors.items()}, now_ns)
    overdue_after_s = summary.get("overdue_after_s", TaskingOptions.overdue_after_s)
    return Lookout(observers, now_ns, overdue_after_s, environment).outlook(target).row()
