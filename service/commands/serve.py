"""`boresight serve`"""

from pathlib import Path
from typing import Annotated

import typer

from boresight.approaches.options import SCREEN_EVERY_S, ScreeningOptions
from boresight.settings import Settings
from boresight.tasking.options import PLAN_EVERY_S, TaskingOptions
from service.commands import _bus_options as bus
from service.commands._gateway_options import (
    CorsOriginOption,
    HostOption,
    PortOption,
    ReadKeyOption,
    SilentAfterOption,
    WriteKeyOption,
)
from service.commands._options import CatalogOption, FilterOption, MaxLatenessOption
from service.commands._screening_options import RadiusOption, ScreenDaysOption, ScreenEveryOption, ScreenWithinOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._tasking_options import OverdueAfterOption, PlanEveryOption, PlanHoursOption
from service.gateway.options import DEFAULT_HOST, DEFAULT_PORT, GatewayOptions
from workers.bus.capacity import DEFAULT_LEASE_S, Capacity


def command(
    data: Annotated[Path, typer.Option(help="The folder for the server's files and the archive.")] = bus.DEFAULT_DATA,
    host: HostOption = DEFAULT_HOST,
    port: PortOption = DEFAULT_PORT,
    workers: Annotated[int, typer.Option(min=0, max=129, help="How many worker processes to run.")] = 2,
    redis: Annotated[str | None, typer.Option(help="An outside server or cluster, as redis:// or rediss://.")] = None,
    filter: FilterOption = Settings.filter,
    max_lateness_s: MaxLatenessOption = Settings.max_lateness_s,
    catalog: CatalogOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
    read_key: ReadKeyOption = None,
    write_key: WriteKeyOption = None,
    cors_origin: CorsOriginOption = None,
    silent_after_s: SilentAfterOption = GatewayOptions.silent_after_s,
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
    """Run the gateway and the workers, on an embedded server unless --redis is given.

    It restarts parts that die, and carries on from its data folder when it is started again.

    Example: boresight serve --data ./boresight-data --port 8765
    """
    from service.logs import configure_logging
    from service.supervisor import Service, ServiceOptions

    configure_logging("serve", log_level)
    options = ServiceOptions(
        data=data,
        gateway=GatewayOptions(host, port, read_key, write_key, cors_origin or (), silent_after_s),
        workers=workers,
        redis=redis,
        settings=Settings(filter, max_lateness_s, max_pass_delay_s, max_sensors, max_tracks),
        catalog=catalog,
        capacity=Capacity(max_backlog, max_input_mb, min_free_disk_mb, retention_s, retention_mb, archive_days),
        partitions=partitions,
        lease_s=lease_s,
        log_level=log_level,
        wait_replicas=wait_replicas,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        space_weather=space_weather,
        screening=ScreeningOptions(screen_days, screen_within_m, hard_body_radius_m),
        screen_every_s=screen_every_s,
        tasking=TaskingOptions(plan_hours, overdue_after_s),
        plan_every_s=plan_every_s,
    )
    service = Service(options)
    service.stop_on_signals()
    with service:
        if not service.stopping.is_set():
            print(f"boresight is serving at {service.url}", flush=True)
        service.wait()
