"""What can be wrong with the service, by name. `/healthz`, the metrics and the dashboard all speak of these."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from boresight.errors import UserError

Severity: TypeAlias = Literal["error", "warning", "notice"]
"""An error stops messages from being accepted. Under a warning they are accepted, but may be lost or wait."""

CAUSES: dict[str, tuple[Severity, str]] = {
    "server_away": ("error", "messages cannot be stored, as the server does not answer"),
    "slot_moving": ("error", "a slot of the cluster is being moved"),
    "may_evict": ("error", "the server may evict keys, which would lose data"),
    "server_full": ("error", "the server's memory is full"),
    "forbidden": ("error", "the server forbids a command that the service needs"),
    "read_only": ("error", "the server takes no writes"),
    "too_few_replicas": ("error", "too few replicas confirm writes"),
    "disk_full": ("error", "a disk is full, or cannot be written"),
    "backlog_full": ("error", "the backlog is full"),
    "upgrading": ("warning", "the stored data is being upgraded, and until then no result can be read"),
    "stalled": ("warning", "a stage makes no progress"),
    "not_durable": ("warning", "a crash of the server can lose accepted messages"),
    "writes_lost": ("warning", "the server has lost writes, so rows may be missing"),
    "evicted": ("warning", "the server has evicted keys, so data may have been lost"),
    "replicas_not_awaited": ("warning", "a failover can lose accepted messages"),
    "durability_unknown": ("notice", "the server will not say whether a crash can lose accepted messages"),
    "sensor_silent": ("notice", "a sensor has fallen silent"),
    "table_too_old": ("notice", "the Earth orientation or leap second table does not serve the data's dates"),
}


@dataclass(frozen=True)
class Problem:
    code: str
    detail: str
    """Where it is, and what to do. It may name servers, folders and sensors, which `text` never does."""

    @property
    def severity(self) -> Severity:
        return CAUSES[self.code][0]

    @property
    def text(self) -> str:
        return CAUSES[self.code][1]


class Unavailable(UserError):
    """The bus cannot do this now: the server is down or loading, or a disk is full. Repeating the call is safe."""

    def __init__(self, reason: str, retry_after_s: int = 1, code: str = "server_away") -> None:
        super().__init__(reason)
        self.reason = reason
        self.retry_after_s = retry_after_s
        self.code = code

    @property
    def problem(self) -> Problem:
        return Problem(self.code, self.reason)


class BacklogFull(Unavailable):
    """Messages come faster than they are processed."""

    def __init__(self, reason: str, retry_after_s: int = 1) -> None:
        super().__init__(reason, retry_after_s, "backlog_full")
