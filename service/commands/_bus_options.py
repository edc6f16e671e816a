"""Options of `serve` and `worker`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA = Path("boresight-data")


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


MaxPassDelayOption = Annotated[
    float, typer.Option("--max-pass-delay-s", min=0, max=604800, help="How far a sensor may lag and still be fused.")
]
MaxSensorsOption = Annotated[int, typer.Option("--max-sensors", min=1, help="The most sensors in one partition.")]
MaxTracksOption = Annotated[int, typer.Option("--max-tracks", min=1, help="The most tracks in one partition.")]
MaxBacklogOption = Annotated[
    int, typer.Option("--max-backlog", min=1, help="Unprocessed messages past which senders must wait.")
]
MaxInputOption = Annotated[
    int, typer.Option("--max-input-mb", min=1, help="The size of unarchived messages past which senders must wait.")
]
MinFreeDiskOption = Annotated[
    int, typer.Option("--min-free-disk-mb", min=0, help="The free disk space below which senders must wait.")
]
RetentionOption = Annotated[
    float, typer.Option("--retention-s", min=1, max=4e9, help="How far behind its newest row a history reaches.")
]
RetentionSizeOption = Annotated[
    float, typer.Option("--retention-mb", min=0.1, max=1e9, help="The size of all histories; the oldest rows go first.")
]
ArchiveDaysOption = Annotated[
    float,
    typer.Option("--archive-days", min=0, max=36500, help="The age at which archived files go; 0 keeps them all."),
]
WaitReplicasOption = Annotated[
    int | None,
    typer.Option("--wait-replicas", min=0, max=16, help="How many replicas must confirm each write. It is stored."),
]
PartitionsOption = Annotated[
    int | None,
    typer.Option("--partitions", min=1, max=64, help="For each divided stage, 4 by default. Fixed at the first start."),
]
LeaseOption = Annotated[
    float, typer.Option("--lease-s", min=0.5, max=600, help="How long a silent worker keeps its partitions.")
]
LogLevelOption = Annotated[LogLevel, typer.Option("--log-level", help="The least serious lines to log.")]
