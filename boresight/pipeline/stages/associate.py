"""The associate stage: unlabelled detections in, sightings of tracks out.

Every decision is made here, in one partition. Its searches may be processed in others, by the search stage.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.association.associator import SWEEP_NS, Associator
from boresight.association.catalog import Catalog, Entry
from boresight.association.discovery import Search
from boresight.association.labels import Labels
from boresight.association.obeying import birth_of, obey
from boresight.association.passes import PASS, Passes
from boresight.association.roster import Findings, Offer
from boresight.association.searches import Answer, Searches
from boresight.association.tables import Tables, empty_tables
from boresight.astro.time import format_times
from boresight.batches import AUTOMATIC_TRACK_PREFIX, Checkpoint, Results, Sightings, Unlabelled, label_of
from boresight.orders import Order
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.associate_pages import Pages
from boresight.pipeline.stages.associate_queue import FrameQueue, Remainder
from boresight.pipeline.stages.calibrate_labels import catalog_number
from boresight.records import CUE, MARK, NO_KEY, key_of
from boresight.sensors.corrected import corrected_angles
from boresight.settings import Settings

_SPARE_NAMES = 1000
_NO_ORBIT = "too short for an orbit, or far noisier than the radar's description says"
_OTHER_TRACK = "this run's track of that id is not the one that the order was given for"


class AssociateStage:
    def __init__(
        self, settings: Settings, checkpoint: Checkpoint, delegate: Callable[[Search], None] | None = None
    ) -> None:
        """With a `delegate`, which is handed each search, it may end up `waiting` for the answers."""
        self._checkpoint, self._queue, self._remainder = (
            checkpoint,
            FrameQueue(settings, checkpoint),
            Remainder(checkpoint),
        )
        self._pages = [Pages(checkpoint, name) for name in (*Tables._fields, "cues", "labels", "marks", "passes")]
        empty = (*empty_tables(), np.empty(0, CUE), np.empty(0, MARK), np.empty(0, MARK), np.empty(0, PASS))
        *tables, cues, newest, waiting, table = (
            pages.load(array) for pages, array in zip(self._pages, empty, strict=True)
        )
        labels = Labels(newest, waiting, settings.max_tracks)
        passes = Passes(table, {number: unpack(checkpoint[f"pass:{number}"]) for number in table["number"].tolist()})
        posed = unpack(checkpoint["searches"]) if "searches" in checkpoint else {}
        searches = Searches(
            posed, {key: unpack(checkpoint[name]) for key in posed if (name := f"answer:{key}") in checkpoint}
        )
        self._associator = Associator(
            Tables(*tables), cues, labels, passes, searches, AUTOMATIC_TRACK_PREFIX, settings.max_tracks, delegate
        )
        self._names: dict[int, str] = unpack(checkpoint["names"]) if "names" in checkpoint else {}
        self._names_stored = len(self._names)

    def set_catalog(self, elements: Iterable[Entry]) -> None:
        """Name objects from these entries from now on, existing tracks included. The checkpoint omits them."""
        catalog = Catalog(elements)
        self._associator.catalog = catalog if catalog.entries else None

    def birth_of(self, track_id: str) -> int | None:
        return birth_of(self._associator.roster, track_id)

    @property
    def waiting(self) -> bool:
        """Whether the last batch is unfinished. It must then be given answers, and `resume`, before anything else."""
        return self._remainder.exists

    def take_answers(self, answers: Iterable[tuple[int, Answer]]) -> None:
        """They reach the checkpoint with the next batch."""
        for key, answer in answers:
            self._associator.searches.answer(key, answer)

    def give_up_searches(self) -> None:
        """Take it that those with no answer found nothing."""
        self.take_answers((key, {}) for key in self._associator.searches.unanswered())

    def give_up_batch(self) -> None:
        """Drop what is left of the unfinished batch, and every search."""
        self._remainder.clear()
        self._associator.searches.abandon()

    def resume(self) -> tuple[Sightings, Results]:
        """Carry on with the unfinished batch, as far as the answers go."""
        return self._advance(*self._remainder.take())

    def work(
        self,
        batch: Unlabelled,
        caught_up: bool,
        flush: bool = False,
        orders: Iterable[Order] = (),
        horizon_ns: int | None = None,
    ) -> tuple[Sightings, Results]:
        """`caught_up` says that nothing sent so far is still on its way here; `flush` waits for no sensor.

        Until it is caught up, frames from `horizon_ns` on wait: a partition with more to come is heard only so far.
        """
        associator = self._associator
        ordered = [self._obey(order) for order in orders]
        requested = np.isnan(batch.cues["state"][:, 0])
        if not requested.all():
            associator.add_cues(batch.cues[~requested])
        looked_up = self._look_up(batch.cues[requested], batch.names)
        needed = {*np.unique(batch.frames["sensor"]).tolist(), *batch.cues["object"][~requested].tolist()}
        needed |= {*batch.marks["track"].tolist(), *batch.marks["object"].tolist()}
        associator.labels.add(batch.marks)
        self._names |= {key: batch.names[key] for key in needed - self._names.keys()}
        sightings, results = self._advance(*self._queue.pass_through(batch, caught_up, flush, horizon_ns), flush)
        results.events[:0] = ordered
        if len(looked_up):
            sightings.cues = join([sightings.cues, looked_up])
            sightings.names |= {
                key: batch.names[key] for name in ("track", "object") for key in looked_up[name].tolist()
            }
        return sightings, results

    def _advance(self, frames: Records, detections: Records, flush: bool) -> tuple[Sightings, Results]:
        associator = self._associator
        findings = associator.work(frames, detections, flush)
        if associator.stopped_at is None:
            self._remainder.clear()
            associator.labels.admit(self._queue.settled_ns // SWEEP_NS * SWEEP_NS)
        else:
            self._remainder.keep(frames, detections, flush, associator.stopped_at)
        self._names |= findings.names
        sightings, results = self._sightings(findings), self._results(findings)
        state = (*associator.tables, associator.cues, associator.labels.newest, associator.labels.waiting)
        for pages, array in zip(self._pages, (*state, associator.passes.table), strict=True):
            pages.save(array)
        self._save_echoes()
        self._save_searches()
        if len(self._names) != self._names_stored:
            if not self.waiting:
                self._forget_names()
            self._checkpoint["names"], self._names_stored = pack(self._names), len(self._names)
        return sightings, results

    def _obey(self, order: Order) -> dict[str, Any]:
        if obey(self._associator.roster, order):
            return order.event()
        details = {"action": order.action, "reason": _OTHER_TRACK}
        return {"kind": "order_skipped", "time_ns": order.time_ns, "track_id": order.track_id, **details}

    def _save_echoes(self) -> None:
        passes = self._associator.passes
        self._save_changed("pass", passes.points, passes.changed)

    def _save_searches(self) -> None:
        searches = self._associator.searches
        if searches.changed:
            self._checkpoint["searches"] = pack(searches.posed)
        self._save_changed("answer", searches.answers, searches.changed)

    def _save_changed(self, kind: str, values: dict[int, Any], changed: set[int]) -> None:
        for key in sorted(changed):
            if key in values:
                self._checkpoint[f"{kind}:{key}"] = pack(values[key])
            elif f"{kind}:{key}" in self._checkpoint:
                del self._checkpoint[f"{kind}:{key}"]
        changed.clear()

    def _look_up(self, requests: Records, names: dict[int, str]) -> Records:
        """Answer `catalog_requests` with the cues that the catalog has."""
        catalog, cues = self._associator.catalog, requests.copy()
        for cue in cues:
            number = catalog_number(names[int(cue["object"])])
            if catalog and number and (prior := catalog.cue(number, int(cue["time_ns"]))):
                cue["state"], cue["covariance"] = prior
        return cues[~np.isnan(cues["state"][:, 0])]

    def _sightings(self, findings: Findings) -> Sightings:
        found = Sightings()
        if findings.sightings:
            found.sightings = join(findings.sightings)
        if findings.cues:
            found.cues = join(findings.cues)
        for key in np.unique(found.sightings["track"]).tolist():
            if label := label_of(self._names[key]):  # the catalog may know it by another name
                found.sightings["object"][found.sightings["track"] == key] = key_of(label)
                self._names[key_of(label)] = label
        columns = [found.sightings[name] for name in ("track", "object", "sensor")]
        keys = np.unique(np.concatenate([*columns, found.cues["track"], found.cues["object"]]))
        found.names = {key: self._names[key] for key in keys.tolist() if key != NO_KEY}
        return found

    def _results(self, findings: Findings) -> Results:
        events = [
            {"kind": "track_merged", "time_ns": time_ns, "track_id": self._names[key], "merged_into": self._names[into]}
            for time_ns, key, into in findings.merges
        ]
        events += [
            {
                "kind": "pass_unused",
                "time_ns": int(unused["last_ns"]),
                "sensor_id": self._names[int(unused["sensor"])],
                "echoes": int(unused["count"]),
                "reason": _NO_ORBIT,
            }
            for unused in findings.unused_passes
        ]
        return Results(events=events, tracklets=[self._tracklet(offer) for offer in findings.offers.values()])

    def _tracklet(self, offer: Offer) -> dict[str, Any]:
        frames = offer.points["frame"]
        ra, dec, covariance = corrected_angles(offer.points["ray"], frames)
        return {
            "tracklet_id": f"tracklet.{offer.number}",
            "sensor_id": self._names[int(frames["sensor"][0])],
            "track_id": self._names.get(offer.track),
            "ended": offer.ended,
            "times": format_times(frames["time_ns"]),
            "ra_rad": ra.tolist(),
            "dec_rad": dec.tolist(),
            "covariance": covariance.tolist(),
            "sensor_position_m": frames["position"].tolist(),
        }

    def _forget_names(self) -> None:
        tables, labels = self._associator.tables, self._associator.labels
        parts = tables.filters, labels.newest, labels.waiting
        columns = [part[name] for part in parts for name in ("track", "object")]
        columns.append(self._associator.cues["object"])
        if len(self._names) > _SPARE_NAMES + sum(map(len, columns)) + len(tables.sensors):
            keys = {*np.concatenate([*columns, tables.sensors["frame"]["sensor"]]).tolist(), *self._queue.sensors()}
            self._names = {key: name for key, name in self._names.items() if key in keys}
