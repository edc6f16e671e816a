"""`boresight worker`"""

import os
import signal
import socket
from pathlib import Path
from typing import Annotated

import typer

from boresight.approaches.options import SCREEN_EVERY_S, ScreeningOptions
from boresight.settings import Settings
from boresight.tasking.options import PLAN_EVERY_S, TaskingOptions
from service.commands import _bus_options as bus
from service.commands._options import CatalogOption, FilterOption, MaxLatenessOption
from service.commands._screening_options import RadiusOption, ScreenDaysOption, ScreenEveryOption, ScreenWithinOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._tasking_options import OverdueAfterOption, PlanEveryOption, PlanHoursOption
from workers.bus.capacity import DEFAULT_LEASE_S, Capacity


def command(
    redis: Annotated[str, typer.Option(help="The server or cluster, as redis://, rediss:// or unix://.")],
    data: Annotated[Path, typer.Option(help="The folder for the archive of messages.")] = bus.DEFAULT_DATA,
    name: Annotated[str | None, typer.Option(help="Unlike any other worker's; the host and pid by default.")] = None,
    health_file: Annotated[Path | None, typer.Option(help="A file to touch every second while connected.")] = None,
    filter: FilterOption = Settings.filter,
    max_lateness_s: MaxLatenessOption = Settings.max_lateness_s,
    catalog: CatalogOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
    screen_days: ScreenDaysOption = ScreeningOptions.screen_days,
    screen_within_m: ScreenWithinOption = ScreeningOptions.screen_within_m,
    hard_body_radius_m: RadiusOption = None,
    screen_every_s: ScreenEveryOption = SCREEN_EVERY_S,
    plan_hours: PlanHoursOption = TaskingOptions.plan_hours,
    plan_every_s: PlanEveryOption = PLAN_EVERY_S,
    overdue_after_s: OverdueAfterOption = TaskingOptions.overdue_after_s,
    max_pass_delay_s: bus.MaxPassDelayOption = Settings.max_pass_delay_s,
    max_sensors: bus.MaxSensorsOption = Settings.max_sensors,
    max_tracks: bus.MaxTracksOption = Settings.max_tracks,
    max_backlog: bus.MaxBacklogOption = Capacity.max_backlog,
    max_input_mb: bus.MaxInputOption = Capacity.max_input_mb,
    min_free_disk_mb: bus.MinFreeDiskOption = Capacity.min_free_disk_mb,
    retention_s: bus.RetentionOption = Capacity.retention_s,
    retention_mb: bus.RetentionSizeOption = Capacity.retention_mb,
    archive_days: bus.ArchiveDaysOption = Capacity.archive_days,
    wait_replicas: bus.WaitReplicasOption = None,
    partitions: bus.PartitionsOption = None,
    lease_s: bus.LeaseOption = DEFAULT_LEASE_S,
    log_level: bus.LogLevelOption = bus.LogLevel.INFO,
) -> None:
    """Run one worker. Workers on the same server share out the work, and may join and leave at any time.

    Example: boresight worker --redis redis://127.0.0.1:6379
    """
    from boresight.data.tables import read_tables
    from service.data_folder import ARCHIVE, NODES
    from service.logs import configure_logging
    from workers.bus.connection import Bus
    from workers.bus.publisher import Publisher
    from workers.bus.tables import store_tables

    tasking = TaskingOptions(plan_hours, overdue_after_s)
    screening = ScreeningOptions(screen_days, screen_within_m, hard_body_radius_m)
    name = name or f"{socket.gethostname()}:{os.getpid()}"
    configure_logging(name, log_level)
    connection = Bus(redis, partitions, wait_replicas, data / NODES)
    connection.ping()
    store_tables(connection, read_tables(earth_orientation, leap_seconds, space_weather))
    if catalog:
        Publisher(connection).set_catalog(catalog.read_bytes(), str(catalog))

    from workers.bus.options import WorkerOptions
    from workers.bus.worker import Worker

    settings = Settings(filter, max_lateness_s, max_pass_delay_s, max_sensors, max_tracks)
    capacity = Capacity(max_backlog, max_input_mb, min_free_disk_mb, retention_s, retention_mb, archive_days)
    worker = Worker(
        connection,
        WorkerOptions(
            name,
            data / ARCHIVE,
            settings,
            capacity,
            lease_s,
            health_file,
            screening,
            screen_every_s,
            tasking,
            plan_every_s,
        ),
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, worker.on_signal)
    worker.run()
