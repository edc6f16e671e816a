"""The files that `process` writes."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from boresight import records
from boresight.arrays import Integers, Records, join
from boresight.astro.propagation import POSITION_XYZ
from boresight.batches import COUNTS, Results
from boresight.bias.estimates import refine
from boresight.data.environment import load_environment
from boresight.findings import Findings, doubts_of, standing
from boresight.formats.rows import bias_lines, bias_rows, event_row, sighting_lines, track_lines
from boresight.orders import Amendment, is_obeyed_order, new_names, renamed
from boresight.pipeline.chain import Step
from boresight.pipeline.no_tracks import why_no_track
from boresight.pipeline.spool import Spool, by_key
from boresight.pipeline.stages.track_log import in_order
from boresight.pipeline.written import FORCES_FILE, SENSORS_FILE, VISIT_END_NS, force_lines, sensor_line
from boresight.reports.results import write_report
from boresight.sensors.states import is_ranging

FORMAT_VERSION = 2
OPTIONAL_FILES = ("smoothed.jsonl", "sightings.jsonl")
_REPORT_SUBJECTS, _REPORT_ROWS = 200, 240


class Outputs:
    """Gathers results, which later batches may revise, and writes them in time order at the end."""

    def __init__(self, scratch: Path, smooth: bool, sightings: bool) -> None:
        self.counts: Counter[str] = Counter()
        self._scratch, self._smooth, self._write_sightings = scratch, smooth, sightings
        self._tracks = Spool(scratch / "tracks", records.TRACK_ROW, "track")
        self._own_tracks = Spool(scratch / "own", records.TRACK_ROW, "track", "sensor")
        self._biases = Spool(scratch / "biases", records.BIAS_ROW, "sensor")
        self._radar_biases = Spool(scratch / "radars", records.BIAS_ROW, "sensor")
        self._bias_estimates = Spool(scratch / "opinions", records.BIAS_ESTIMATE, "track", "sensor")
        self._sightings = Spool(scratch / "sightings", records.SIGHTING, "track", "sensor")
        self._cues = [np.empty(0, records.CUE)]
        self._names: dict[int, str] = {}
        self._events: list[dict[str, Any]] = []
        self._track_events: dict[int, list[dict[str, Any]]] = {}
        self._tracklets: dict[str, dict[str, Any]] = {}
        self._findings: Findings = {}
        self._amendments: dict[int, Amendment] = {}
        self._sensors: dict[str, dict[str, Any]] = {}

    def add(self, step: Step) -> None:
        calibrated, _, tracked = step.results
        ranging = is_ranging(calibrated.biases["kind"])
        self._biases.append(calibrated.biases.compress(~ranging))
        self._radar_biases.append(calibrated.biases.compress(ranging))
        self._tracks.append(tracked.tracks, tracked.revisions)
        self._own_tracks.append(tracked.sensor_tracks, tracked.revisions)
        self._bias_estimates.append(tracked.bias_estimates, tracked.revisions)
        if self._smooth or self._write_sightings:
            self._sightings.append(step.sightings.sightings)
            self._cues.append(step.sightings.cues)
        self._names |= step.sightings.names
        for results in step.results:
            self._add_events(results)
            self.counts.update(results.counts)
            self._names |= results.names
            self._sensors |= results.sensors
            self._findings |= results.findings
            self._tracklets |= {tracklet["tracklet_id"]: tracklet for tracklet in results.tracklets}

    def write(self, out: Path, settings: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
        """Write every file into `out`, and return the summary. No earlier file is touched until all are whole."""
        fused, own, biases = self._tracks.standing(), self._own_tracks.standing(), self._biases.standing()
        self._names |= new_names(self._amendments)
        fused_by_track, biases_by_sensor = by_key(*fused), by_key(*biases)
        radar_biases = self._radar_biases.standing()
        biases_by_radar = by_key(*radar_biases)
        self._refine_biases(biases_by_sensor, biases_by_radar)
        events = [event_row(event) for event in self._sorted_events()]
        summary = self._summary(fused_by_track, self._doubts(own[0]), biases_by_sensor, events, settings, warnings)
        newest = self._radar_biases.read(np.array([places[-1] for places in biases_by_radar.values()], np.int64))
        summary["radars"] = sorted(bias_rows(newest, self._names), key=lambda row: row["sensor_id"])
        summary["why_no_track"] = why_no_track(summary)
        files: dict[str, Iterable[bytes]] = {
            "tracks.jsonl": self._tracks.lines(fused[0], self._track_lines),
            FORCES_FILE: self._force_lines(fused_by_track),
            "sensor_tracks.jsonl": self._own_tracks.lines(own[0], self._track_lines),
            "biases.jsonl": self._biases.lines(biases[0], self._bias_lines),
            "radar_biases.jsonl": self._radar_biases.lines(radar_biases[0], self._bias_lines),
            SENSORS_FILE: (sensor_line(*pair) for pair in sorted(self._sensors.items())),
            "events.jsonl": map(_line, events),
            "tracklets.jsonl": map(_line, self._tracklets.values()),
            "summary.json": [orjson.dumps(summary, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)],
        }
        if self._smooth:
            files["smoothed.jsonl"] = self._smoothed_lines()
        if self._write_sightings:
            files["sightings.jsonl"] = self._sighting_lines()
        for name, pieces in files.items():
            with (self._scratch / name).open("wb") as file:
                file.writelines(pieces)
        thinned = (
            renamed(_thin(self._tracks, fused_by_track), self._amendments),
            _thin(self._own_tracks, by_key(*own)),
            join([_thin(self._biases, biases_by_sensor), _thin(self._radar_biases, biases_by_radar)]),
        )
        write_report(self._scratch / "report.html", summary, *thinned, events, self._names)
        for name in OPTIONAL_FILES:
            (out / name).unlink(missing_ok=True)  # it would belong to an earlier run
        for name in (*files, "report.html"):
            os.replace(self._scratch / name, out / name)
        return summary

    def _track_lines(self, rows: Records) -> bytes:
        return track_lines(renamed(rows, self._amendments), self._names)

    def _bias_lines(self, rows: Records) -> bytes:
        return bias_lines(rows, self._names)

    def _add_events(self, results: Results) -> None:
        for key, since_ns in results.revisions.items():
            self._track_events[key] = [
                event for event in self._track_events.get(key, []) if event["time_ns"] < since_ns
            ]
        for event in results.events:
            if event.get("revisable"):
                self._track_events.setdefault(records.key_of(event["track_id"]), []).append(event)
            else:
                self._events.append(event)
            if is_obeyed_order(event):
                key = records.key_of(event["track_id"])
                self._amendments[key] = self._amendments.get(key, Amendment()).after(event)

    def _sorted_events(self) -> list[dict[str, Any]]:
        events = [*self._events, *(event for kept in self._track_events.values() for event in kept)]
        return sorted(
            events, key=lambda e: (e["time_ns"], e.get("track_id") or "", e.get("sensor_id") or "", e["kind"])
        )

    def _refine_biases(self, cameras: dict[int, Integers], radars: dict[int, Integers]) -> None:
        bias_estimates = self._bias_estimates.read(self._bias_estimates.standing()[0])
        for sensor, places in by_key(np.arange(len(bias_estimates)), bias_estimates["sensor"]).items():
            for spool, rows in ((self._biases, cameras), (self._radar_biases, radars)):
                if sensor in rows:
                    spool.overwrite(rows[sensor], refine(spool.read(rows[sensor]), bias_estimates.take(places)))

    def _force_lines(self, tracks: dict[int, Integers]) -> Iterable[bytes]:
        """Of the last row of each visit."""
        ends = [np.empty(0, np.int64)]
        times_ns = self._tracks.times_ns()
        ends += [places[np.append(np.diff(times_ns[places]) > VISIT_END_NS, True)] for places in tracks.values()]
        return self._tracks.lines(np.concatenate(ends), lambda rows: force_lines(rows, self._names))

    def _smoothed_lines(self) -> Iterable[bytes]:
        from boresight.tracking.smoothing import smooth

        cues = join(self._cues)
        cues = cues.take(np.argsort(cues["time_ns"], kind="stable"))
        for track, places in by_key(*self._sightings.standing()).items():
            rows = smooth(in_order(self._sightings.read(places)), cues[cues["track"] == track], load_environment())
            yield self._track_lines(rows)

    def _sighting_lines(self) -> Iterable[bytes]:
        return self._sightings.lines(self._sightings.standing()[0], lambda rows: sighting_lines(rows, self._names))

    def _doubts(self, own_places: Integers) -> dict[int, list[dict[str, str]]]:
        """By track: the mistakes of the sensors that have an own track of it."""
        found, doubts = doubts_of(standing(self._findings)), dict[int, list[dict[str, str]]]()
        seen: dict[int, set[int]] = {}
        for rows in self._own_tracks.chunks(own_places) if found else ():
            for sensor, track in set(zip(rows["sensor"].tolist(), rows["track"].tolist(), strict=True)):
                seen.setdefault(sensor, set()).add(track)
        for doubt in found:
            for track in seen.get(records.key_of(doubt["sensor_id"]), ()):
                doubts.setdefault(track, []).append(doubt)
        return doubts

    def _summary(
        self,
        tracks: dict[int, Integers],
        doubts: dict[int, list[dict[str, str]]],
        biases: dict[int, Integers],
        events: list[dict[str, Any]],
        settings: dict[str, Any],
        warnings: list[str],
    ) -> dict[str, Any]:
        newest_tracks, newest_biases = (
            spool.read(np.array([places[-1] for places in groups.values()], np.int64))
            for spool, groups in ((self._tracks, tracks), (self._biases, biases))
        )
        track_items = [
            {
                "track_id": self._names[int(row["track"])],
                "object_id": self._names.get(int(row["object"])),
                "rows": len(tracks[int(row["track"])]),
                "outliers": int(row["outliers"]),
                "position_sigma_m": float(np.sqrt(np.trace(row["covariance"][POSITION_XYZ, POSITION_XYZ]))),
                "doubtful": int(row["track"]) in doubts,
                "doubts": doubts.get(int(row["track"]), []),
            }
            for row in renamed(newest_tracks, self._amendments)
        ]
        sensor_items = [
            {
                "sensor_id": self._names[int(row["sensor"])],
                "frames": len(biases[int(row["sensor"])]),
                **dict(zip(("azimuth_rad", "elevation_rad", "roll_rad"), row["angles"].tolist(), strict=True)),
                "health": self._sensors.get(self._names[int(row["sensor"])], {}).get("health"),
            }
            for row in newest_biases
        ]
        return {
            "format": FORMAT_VERSION,
            "counts": {name: self.counts[name] for name in COUNTS},
            "findings": standing(self._findings),
            "warnings": warnings,
            "outliers": int(newest_tracks["outliers"].sum()),
            "stars": self.counts["stars"],
            "tracklets": len(self._tracklets),
            "events": dict(sorted(Counter(event["kind"] for event in events).items())),
            "settings": settings,
            "tracks": sorted(track_items, key=lambda item: str(item["track_id"])),
            "sensors": sorted(sensor_items, key=lambda item: item["sensor_id"]),
        }


def _line(row: dict[str, Any]) -> bytes:
    return orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def _thin(spool: Spool, groups: dict[int, Integers]) -> Records:
    """Rows spread evenly over each of the subjects that the report has room for."""
    kept = [np.empty(0, np.int64)]
    for group in list(groups.values())[:_REPORT_SUBJECTS]:
        # An odd stride, so that two sensors that take turns both appear.
        kept.append(group[:: -(len(group) // _REPORT_ROWS | 1)][::-1])
    return spool.read(np.concatenate(kept))
