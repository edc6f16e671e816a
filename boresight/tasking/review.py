"""From the tracks and the sensors to the outlook and the plan, for files and for the service alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from boresight.astro.environment import Environment
from boresight.astro.time import format_time
from boresight.records import SECOND_NS
from boresight.tasking.observers import observers_of
from boresight.tasking.options import TaskingOptions
from boresight.tasking.outlook import STATUSES, Lookout, Outlook
from boresight.tasking.scheduling import STEP_NS, Scheduler
from boresight.tasking.targets import Target


class Review(NamedTuple):
    outlooks: list[Outlook]
    """The most pressing first."""
    summary: dict[str, Any]
    plan: dict[str, Any]


def plan_start(now_ns: int) -> int:
    return -(-now_ns // STEP_NS) * STEP_NS


def review(
    targets: Iterable[Target],
    sensors: Mapping[str, Mapping[str, Any]],
    start_ns: int,
    options: TaskingOptions,
    environment: Environment,
    pause: Callable[[], None] = lambda: None,
) -> Review:
    """`pause` is called often, and may raise to end it."""
    observers, remarks = observers_of(sensors, start_ns)
    lookout = Lookout(observers, start_ns, options.overdue_after_s, environment)
    outlooks = []
    for target in targets:
        pause()
        outlooks.append(lookout.outlook(target))
    outlooks.sort(key=Outlook.urgency)
    span_s, tasked = 3600.0 * options.plan_hours, [one.sensor_id for one in observers if one.limits.follows_plan]
    looks = Scheduler(outlooks, observers, start_ns, span_s, environment).looks(pause) if span_s else []
    counts, busy = Counter(outlook.status for outlook in outlooks), {look.observer.sensor_id for look in looks}
    summary = {"time": format_time(start_ns), "counts": {name: counts[name] for name in STATUSES}, "remarks": remarks}
    summary["overdue_after_s"] = options.overdue_after_s
    if not span_s:
        idle = ["Nothing is planned: --plan-hours is 0."]
    elif not (tasked and outlooks):
        idle = [f"Nothing is planned: there is no {'track' if tasked else 'sensor that follows a plan'}."]
    else:
        idle = [f"Sensor {one!r} has no track within its limits in this span." for one in tasked if one not in busy]
    plan = {
        "start": summary["time"],
        "end": format_time(start_ns + round(span_s) * SECOND_NS),
        "sensor_ids": tasked,
        "remarks": remarks + idle,
        "looks": [look.row() for look in looks],
    }
    return Review(outlooks, summary, plan)
