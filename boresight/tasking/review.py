"""From the tracks and the sensors to the outlook and the plan, for files and for the service alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from boresight.astro.environment import Environment
from boresight.astro.time import format_time, parse_time, to_unix_ns
from boresight.records import SECOND_NS
from boresight.tasking.observers import observers_of
from boresight.tasking.options import TaskingOptions
from boresight.tasking.outlook import STATUSES, Lookout, Outlook
from boresight.tasking.scheduling import STEP_NS, Scheduler
from boresight.tasking.targets import Target

_NOTICE_S = 120.0


class Review(NamedTuple):
    outlooks: list[Outlook]
    """The most pressing first."""
    summary: dict[str, Any]
    plan: dict[str, Any]


def plan_start(now_ns: int) -> int:
    return now_ns + -int(to_unix_ns(now_ns)) % STEP_NS


def review(
    targets: Iterable[Target],
    sensors: Mapping[str, Mapping[str, Any]],
    start_ns: int,
    options: TaskingOptions,
    environment: Environment,
    earlier: Iterable[dict[str, Any]] = (),
    pause: Callable[[], None] = lambda: None,
) -> Review:
    """`earlier` are the looks of the plan in force. `pause` is called often, and may raise to end it."""
    observers, remarks = observers_of(sensors, start_ns)
    lookout = Lookout(observers, start_ns, options.overdue_after_s, environment)
    outlooks = []
    for target in targets:
        pause()
        outlooks.append(lookout.outlook(target))
    outlooks.sort(key=Outlook.urgency)
    span_s, tasked = 3600.0 * options.plan_hours, [one.sensor_id for one in observers if one.limits.follows_plan]
    wanted = {outlook.target.track_id for outlook in outlooks if outlook.target.priority}
    looks = [
        one for one in earlier if _is_begun(one, start_ns) and one["track_id"] in wanted and one["sensor_id"] in tasked
    ]
    if span_s:
        scheduler = Scheduler(outlooks, observers, start_ns, span_s, environment)
        for look in looks:
            scheduler.keep(look)
        looks += [look.row() for look in scheduler.looks(pause)]
        looks.sort(key=lambda look: (parse_time(look["start"]), look["sensor_id"]))
    counts, busy = Counter(outlook.status for outlook in outlooks), {look["sensor_id"] for look in looks}
    summary: dict[str, Any] = {"time": format_time(start_ns), "overdue_after_s": options.overdue_after_s}
    summary |= {"counts": {name: counts[name] for name in STATUSES}, "remarks": remarks}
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
        "looks": looks,
    }
    return Review(outlooks, summary, plan)


def _is_begun(look: dict[str, Any], now_ns: int) -> bool:
    """Whether its slew is under way or about to be. If each new plan began afresh, a slow sensor would never arrive."""
    turns_ns = parse_time(look["start"]) - round((look["slew_s"] + _NOTICE_S) * SECOND_NS)
    return turns_ns <= now_ns < parse_time(look["end"])
