"""A typed client for the gateway."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar
from urllib.parse import quote

import httpx
import msgpack
import msgspec
import orjson
from pydantic import BaseModel, RootModel, ValidationError

from boresight import limits
from boresight.client_transport import GatewayError, Transport
from boresight.files.paths import PathLike
from boresight.messages import Message
from boresight.results import (
    BiasRow,
    CatalogReceipt,
    ConjunctionRow,
    ElementRow,
    EventRow,
    Finding,
    Flushed,
    OrderReceipt,
    OutlookRow,
    Plan,
    RadarBiasRow,
    Receipt,
    Rejection,
    ScreeningSummary,
    SetAsideSummary,
    Status,
    TrackRow,
    bias_row,
)

__all__ = ["Client", "GatewayError", "Update"]

Time: TypeAlias = str | datetime
Sendable: TypeAlias = Message | Mapping[str, Any] | bytes
Model = TypeVar("Model", bound=BaseModel)

_PAGE_ROWS = 1000
_STREAM_SILENCE_S = 45.0  # three keep-alives
_RECONNECT_PAUSE_S = 0.5
_MOST_SENSORS_NOTED = 100_000


class _Sender(msgspec.Struct):
    sensor_id: str | None = None


_sender_of = msgspec.msgpack.Decoder(_Sender).decode


class _Screened(BaseModel):
    screening: ScreeningSummary | None


class Update(NamedTuple):
    """What changed at one moment. The first, unless the stream is resumed, holds every track and sensor."""

    tracks: list[TrackRow]
    removed: list[str]
    """Ids of tracks that are gone."""
    biases: list[BiasRow | RadarBiasRow]
    events: list[EventRow]
    version: str
    """Give it to `follow` as `since` to carry on after this update."""


class _AnyBias(RootModel[BiasRow | RadarBiasRow]):
    pass


class Client:
    """Every method raises GatewayError if it is refused, or if the gateway stays busy or away for `patience_s`.

    Keys that are not given are taken from BORESIGHT_READ_KEY and BORESIGHT_WRITE_KEY.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8765",
        *,
        read_key: str | None = None,
        write_key: str | None = None,
        timeout_s: float = 30.0,
        patience_s: float = 120.0,
    ) -> None:
        keys = {
            "read": read_key or os.environ.get("BORESIGHT_READ_KEY"),
            "write": write_key or os.environ.get("BORESIGHT_WRITE_KEY"),
        }
        self._transport = Transport(url, keys, timeout_s, patience_s)
        self._patience_s = patience_s
        # Of the pass under way: where it began, and its sensors, unless they are too many.
        self._mark: str | None = None
        self._sensors: set[str | None] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def send(self, messages: Sendable | Iterable[Sendable], batch_size: int = 2000) -> Receipt:
        """Send models, dicts or packed msgpack, in order. The accepted ones are on disk when this returns.

        A rejection's `index` counts through all the messages.
        """
        if isinstance(messages, BaseModel | Mapping | bytes):
            messages = [messages]
        total, sent = Receipt(accepted=0, rejected=[]), 0
        for batch in _batches(map(_pack, messages), min(batch_size, limits.MAX_BODY_MESSAGES)):
            if len(batch[0]) > limits.MAX_MESSAGE_BYTES:
                reason = f"is larger than the limit of {limits.MAX_MESSAGE_BYTES:,} bytes"
                receipt = Receipt(accepted=0, rejected=[Rejection(index=0, field="message", reason=reason)])
            else:
                body = msgpack.Packer().pack_array_header(len(batch)) + b"".join(batch)
                headers = {"Content-Type": "application/msgpack"}
                query = {} if self._mark else {"mark": "true"}
                receipt = self._call(Receipt, "POST", "/v1/messages", content=body, headers=headers, params=query)
                self._mark = self._mark or getattr(receipt, "mark", None)
                self._note_sensors(batch)
            total.accepted += receipt.accepted
            total.rejected += [each.model_copy(update={"index": each.index + sent}) for each in receipt.rejected]
            sent += len(batch)
        return total

    def flush(self, timeout_s: float = 300.0) -> Flushed:
        """End a pass: wait until all that was accepted has been processed into final results.

        `set_aside` tells what the workers could not use, of the sensors that this client sent since its last flush.
        """
        query = {"timeout_s": str(timeout_s)} | _query(since=self._mark)
        flushed = self._call(Flushed, "POST", "/v1/flush", params=query, timeout=timeout_s + 30)
        if self._mark and len(self._sensors) <= _MOST_SENSORS_NOTED:
            flushed.set_aside = _only_of(self._sensors, flushed.set_aside)
        self._mark, self._sensors = None, set()
        return flushed

    def set_catalog(self, path: PathLike) -> CatalogReceipt:
        """Replace the catalog that names objects with a file of TLEs or OMMs."""
        headers = {"Content-Type": "text/plain"}
        return self._call(CatalogReceipt, "POST", "/v1/catalog", content=Path(path).read_bytes(), headers=headers)

    def rename(self, track_id: str, object_id: str) -> OrderReceipt:
        """Give all the track's rows, past and future, this `object_id`."""
        return self._order(track_id, "/rename", object_id=object_id)

    def merge(self, track_id: str, into: str, *, force: bool = False) -> OrderReceipt:
        """End a track, and give its object's later sightings to another. `force` allows unlike orbits."""
        return self._order(track_id, "/merge", into=into, force=force)

    def retire(self, track_id: str) -> OrderReceipt:
        return self._order(track_id, "/retire")

    def prioritise(self, track_id: str, priority: float) -> OrderReceipt:
        """How many times more a look at it is worth to the plan; 0 for never."""
        return self._order(track_id, "/priority", priority=priority)

    def overdue(self) -> Iterator[OutlookRow]:
        """The 1,000 tracks that most need a look, in that order."""
        return map(OutlookRow.model_validate, self._pages("/v1/overdue", "tracks"))

    def outlook(self, track_id: str) -> OutlookRow:
        return self._call(OutlookRow, "GET", _path("tracks", track_id, "/outlook"))

    def plan(self, *, sensor_id: str | None = None, track_id: str | None = None) -> Plan:
        return self._call(Plan, "GET", "/v1/plan", params=_query(sensor_id=sensor_id, track_id=track_id))

    def status(self) -> Status:
        return self._call(Status, "GET", "/v1/status")

    def tracks(self, *, object_id: str | None = None, sensor_id: str | None = None) -> Iterator[TrackRow]:
        """The newest row of each track."""
        return map(
            TrackRow.model_validate, self._pages("/v1/tracks", "tracks", object_id=object_id, sensor_id=sensor_id)
        )

    def track(self, track_id: str, *, at: Time | None = None) -> TrackRow:
        """The newest row, or a prediction to `at` from the last row up to then."""
        return self._call(TrackRow, "GET", _path("tracks", track_id), params=_query(at=at))

    def history(
        self, track_id: str, *, sensor_id: str | None = None, start: Time | None = None, end: Time | None = None
    ) -> Iterator[TrackRow]:
        """Oldest first. With `sensor_id`, that sensor's own track."""
        rows = self._pages(_path("tracks", track_id, "/history"), "states", sensor_id=sensor_id, start=start, end=end)
        return map(TrackRow.model_validate, rows)

    def sensor_tracks(self, track_id: str) -> Iterator[TrackRow]:
        """The newest row of each sensor's own track."""
        return map(TrackRow.model_validate, self._pages(_path("tracks", track_id, "/sensors"), "tracks"))

    def ephemeris(
        self, track_id: str, notation: Literal["kvn", "xml"] = "kvn", *, predict_to: Time | None = None
    ) -> str:
        """The track as a CCSDS OEM, which goes on from its newest row to `predict_to`."""
        query = _query(format=notation, predict_to=predict_to)
        return self._transport.request("GET", _path("tracks", track_id, "/ephemeris"), params=query).text

    def elements(self, **filters: str | None) -> Iterator[ElementRow]:
        """Each track's orbit. The filters are those of `/v1/elements`, such as `regime="geo"` or `period_s=":6000"`."""
        return map(ElementRow.model_validate, self._pages("/v1/elements", "elements", **filters))

    def track_elements(self, track_id: str) -> ElementRow:
        """With a fitted `tle`, and its error in `fit`."""
        return self._call(ElementRow, "GET", _path("tracks", track_id, "/elements"))

    def element_set(self, track_id: str, notation: Literal["tle", "kvn", "xml"] = "tle") -> str:
        """The track as fitted SGP4 elements: a TLE, or an OMM."""
        return self._transport.request("GET", _path("tracks", track_id, "/elements"), params={"format": notation}).text

    def catalog(self, notation: Literal["tle", "kvn"] = "tle", **filters: str | None) -> str:
        """`element_set` of every track that passes the filters of `elements`."""
        return self._transport.request("GET", "/v1/elements/catalog", params=_query(format=notation, **filters)).text

    def conjunctions(
        self,
        *,
        track_id: str | None = None,
        object_id: str | None = None,
        alert: bool | None = None,
        min_probability: float = 0.0,
        start: Time | None = None,
        end: Time | None = None,
    ) -> Iterator[ConjunctionRow]:
        """The close approaches that the last `screening` found, soonest first."""
        worth = {"alert": None if alert is None else str(alert), "min_probability": str(min_probability)}
        filters = {"track_id": track_id, "object_id": object_id, "start": start, "end": end}
        return map(ConjunctionRow.model_validate, self._pages("/v1/conjunctions", "conjunctions", **filters, **worth))

    def conjunction(self, conjunction_id: str) -> ConjunctionRow:
        """With both `objects`."""
        return self._call(ConjunctionRow, "GET", _path("conjunctions", conjunction_id))

    def cdm(self, conjunction_id: str, notation: Literal["kvn", "xml"] = "kvn") -> str:
        path = _path("conjunctions", conjunction_id, "/cdm")
        return self._transport.request("GET", path, params={"format": notation}).text

    def screening(self) -> ScreeningSummary | None:
        """What the last screening covered; None until there has been one."""
        return self._call(_Screened, "GET", "/v1/conjunctions", params={"limit": "1"}).screening

    def sensors(self) -> Iterator[dict[str, Any]]:
        """Each sensor's `description`, `health`, newest `frame` and newest `bias`."""
        return self._pages("/v1/sensors", "sensors")

    def bias(self, sensor_id: str) -> BiasRow | RadarBiasRow:
        return self._call(_AnyBias, "GET", _path("sensors", sensor_id, "/bias")).root

    def bias_history(
        self, sensor_id: str, *, start: Time | None = None, end: Time | None = None
    ) -> Iterator[BiasRow | RadarBiasRow]:
        rows = self._pages(_path("sensors", sensor_id, "/bias/history"), "biases", start=start, end=end)
        return map(bias_row, rows)

    def events(
        self,
        *,
        track_id: str | None = None,
        sensor_id: str | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> Iterator[EventRow]:
        rows = self._pages("/v1/events", "events", track_id=track_id, sensor_id=sensor_id, start=start, end=end)
        return map(EventRow.model_validate, rows)

    def findings(
        self, *, code: str | None = None, sensor_id: str | None = None, object_id: str | None = None
    ) -> Iterator[Finding]:
        """What seems wrong with the input, and what to do about it."""
        rows = self._pages("/v1/findings", "findings", code=code, sensor_id=sensor_id, object_id=object_id)
        return map(Finding.model_validate, rows)

    def tracklets(self, *, unlinked: bool = False) -> Iterator[dict[str, Any]]:
        """Objects that one sensor has followed. `unlinked` leaves out those that a track has since taken."""
        return self._pages("/v1/tracklets", "tracklets", unlinked="true" if unlinked else None)

    def set_aside(self) -> Iterator[dict[str, Any]]:
        """The latest messages that were not used, newest first, each with its `field` and `reason`."""
        return self._pages("/v1/set-aside", "messages")

    def follow(
        self, *, since: str | None = None, object_id: str | None = None, sensor_id: str | None = None
    ) -> Iterator[Update]:
        """Updates without end. A broken connection is resumed from the last whole update, so none is lost."""
        away_since = None
        while True:
            query = _query(since=since, object_id=object_id, sensor_id=sensor_id)
            reply = self._transport.request("GET", "/v1/stream", stream=True, params=query, timeout=_STREAM_SILENCE_S)
            try:
                if "text/event-stream" not in reply.headers.get("Content-Type", ""):
                    raise self._not_a_gateway(reply)
                for update in _updates(reply.iter_bytes()):
                    if isinstance(update, str):
                        away_since = away_since or time.monotonic()
                        if time.monotonic() - away_since >= self._patience_s:
                            raise GatewayError(f"{self._transport.url} cannot serve the stream: {update}", 503)
                        continue
                    away_since = None
                    if update:
                        since = update.version
                        yield update
            except httpx.RequestError:
                pass  # asking again either mends it or raises
            finally:
                reply.close()
            time.sleep(_RECONNECT_PAUSE_S)

    def _order(self, track_id: str, ending: str, **body: Any) -> OrderReceipt:
        headers = {"Content-Type": "application/json"}
        return self._call(
            OrderReceipt, "POST", _path("tracks", track_id, ending), content=orjson.dumps(body), headers=headers
        )

    def _note_sensors(self, batch: list[bytes]) -> None:
        for message in batch if len(self._sensors) <= _MOST_SENSORS_NOTED else ():
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):  # The receipt names those.
                self._sensors.add(_sender_of(message).sensor_id)

    def _call(self, model: type[Model], method: str, path: str, **options: Any) -> Model:
        reply = self._transport.request(method, path, **options)
        try:
            return model.model_validate_json(reply.content)
        except ValidationError as error:
            raise self._not_a_gateway(reply) from error

    def _not_a_gateway(self, reply: httpx.Response) -> GatewayError:
        return GatewayError(f"{self._transport.url} does not answer as a boresight gateway does", reply.status_code)

    def _pages(self, path: str, name: str, **filters: Time | None) -> Iterator[dict[str, Any]]:
        query = _query(**filters) | {"limit": str(_PAGE_ROWS)}
        while True:
            reply = self._transport.request("GET", path, params=query)
            try:
                rows = (page := orjson.loads(reply.content))[name]
            except (ValueError, LookupError, TypeError) as error:
                raise self._not_a_gateway(reply) from error
            yield from rows
            if page.get("next") is None:
                return
            query["cursor"] = page["next"]


def _only_of(sensors: set[str | None], summary: SetAsideSummary) -> SetAsideSummary:
    """Without what is known to be another sender's."""
    own = SetAsideSummary(late=summary.late, rejected=summary.rejected)
    for group in summary.groups:
        if group.sensor_id is None or group.sensor_id in sensors:
            own.groups.append(group)
        else:
            setattr(own, group.count, getattr(own, group.count) - group.messages)
    return own


def _path(collection: str, subject_id: str, ending: str = "") -> str:
    return f"/v1/{collection}/{quote(subject_id, safe='').replace('.', '%2E')}{ending}"


def _query(**values: Time | None) -> dict[str, str]:
    given = {name: value for name, value in values.items() if value is not None}
    return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in given.items()}


def _pack(message: Sendable) -> bytes:
    return message if isinstance(message, bytes) else msgpack.packb(message, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_none=True)
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return value.tolist()
    raise TypeError(f"a message cannot hold this {type(value).__name__}")


def _batches(packed: Iterable[bytes], size: int) -> Iterator[list[bytes]]:
    """Of at most MAX_MESSAGE_BYTES, so a message that is too large stands alone."""
    batch: list[bytes] = []
    batch_bytes = 0
    for message in packed:
        if batch and batch_bytes + len(message) > limits.MAX_MESSAGE_BYTES:
            yield batch
            batch, batch_bytes = [], 0
        batch.append(message)
        batch_bytes += len(message)
        if len(batch) >= size:
            yield batch
            batch, batch_bytes = [], 0
    if batch:
        yield batch


def _updates(chunks: Iterable[bytes]) -> Iterator[Update | str | None]:
    """Server-sent events, gathered into the groups that each `sync` closes; an outage's cause; None at its end."""
    group: dict[bytes, list[Any]] = {}
    kind = rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        for name, _, value in (line.partition(b":") for line in lines):
            if name == b"event":
                kind = value.strip()
            elif not name and value == b" resumed":
                yield None
            elif name == b"data" and kind == b"unavailable":
                yield str(orjson.loads(value)["error"])
            elif name == b"data" and kind != b"sync":
                group.setdefault(kind, []).append(orjson.loads(value))
            elif name == b"data":
                yield Update(
                    tracks=[TrackRow.model_validate(row) for row in group.get(b"track", [])],
                    removed=[row["track_id"] for row in group.get(b"removed", [])],
                    biases=[bias_row(row) for row in group.get(b"bias", [])],
                    events=[EventRow.model_validate(row) for row in group.get(b"event", [])],
                    version=orjson.loads(value)["version"],
                )
                group = {}
