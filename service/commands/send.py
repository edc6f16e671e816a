"""`boresight send`."""

from pathlib import Path
from typing import Annotated

import typer

from boresight.errors import SOME_REJECTED
from service.commands._file_options import (
    INPUTS_HELP,
    ColumnOption,
    ObjectOption,
    SensorOption,
    TimeScaleOption,
    file_options,
)
from service.commands._gateway_options import WriteKeyOption
from service.commands._options import CameraOption
from service.commands._terminal import progress_bars, warn
from service.commands._upkeep import GATEWAY, ToOption

_BATCH_SIZE = 2000
_MOST_FINDINGS = 10


def command(
    inputs: Annotated[list[Path], typer.Argument(metavar="FILE...", help=f"{INPUTS_HELP} Or images.")],
    to: ToOption = GATEWAY,
    write_key: WriteKeyOption = None,
    camera: CameraOption = None,
    flush: Annotated[
        bool, typer.Option("--flush", help="End the pass, and wait until it has been processed into final results.")
    ] = False,
    column: ColumnOption = None,
    sensor: SensorOption = None,
    object_id: ObjectOption = None,
    time_scale: TimeScaleOption = None,
) -> None:
    """Send files of messages to a running gateway, merged by time. Sending them again changes nothing.

    Example: boresight send pass.jsonl.gz --to http://127.0.0.1:8765 --flush
    """

    from boresight.client import Client
    from boresight.findings import finding_line
    from boresight.formats.decode import pack_message
    from boresight.formats.parsing import gather
    from boresight.pipeline.inputs import MessageFiles
    from boresight.results import SetAsideSummary

    files = MessageFiles(inputs, camera, file_options(column, sensor, object_id, time_scale))
    accepted = rejected = 0
    unused, findings = SetAsideSummary(), []
    with Client(to, write_key=write_key) as client, progress_bars() as progress:
        task = progress.add_task("Sending", total=files.total_bytes or None)
        for items, origins in files.items(_BATCH_SIZE):
            faults = {each.origin: (each.field, each.reason) for each in gather(items, origins)[1]}
            valid = {origin: item for origin, item in zip(origins, items, strict=True) if origin not in faults}
            receipt, sent = client.send(map(pack_message, valid.values())), list(valid)
            faults |= {sent[each.index]: (each.field, each.reason) for each in receipt.rejected}
            for origin, (field, reason) in sorted(faults.items()):
                warn(f"{files.place(origin)}: {field}: {reason}")
            accepted, rejected = accepted + receipt.accepted, rejected + len(faults)
            progress.update(task, completed=files.bytes_read)
        if flush:
            progress.update(task, description="Waiting for the results")
            flushed = client.flush()
            unused, findings = flushed.set_aside, flushed.findings
    for note in files.notes():
        warn(note)
    if files.journal:
        warn("The archive's settings and catalog were not sent: the service keeps its own.")
    for group in unused.groups:
        span = f" from {group.first_time} to {group.last_time}" if group.first_time else ""
        subject = f"sensor {group.sensor_id!r}: " if group.sensor_id else ""
        warn(f"{subject}{group.messages:,} {group.count}{span}: {group.field}: {group.reason}")
    print(f"{accepted:,} messages accepted, {rejected:,} rejected.")
    if unused.late or unused.rejected:
        print(f"Of those accepted, the workers set aside {unused.late:,} as late and rejected {unused.rejected:,}.")
    for found in findings[:_MOST_FINDINGS]:
        warn(finding_line(found.model_dump(exclude_none=True)))
    if len(findings) > _MOST_FINDINGS:
        warn(f"... and {flushed.finding_count - _MOST_FINDINGS:,} more findings, at /v1/findings")
    if rejected or unused.late or unused.rejected:
        raise typer.Exit(SOME_REJECTED)
