"""Why a sensor could not be calibrated. Each usual mistake is undone in turn, and named only if the data then fit."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Records
from boresight.astro.propagation import POSITION_XYZ
from boresight.astro.time import DAY_NS, format_time, format_times
from boresight.batches import Messages, SetAside
from boresight.bias import batch
from boresight.calibration.document import root_mean_square
from boresight.calibration.gathering import Gathered, gather
from boresight.calibration.orbits import References
from boresight.data.environment import load_environment
from boresight.messages import GroundSighting, RaDec, Sensor
from boresight.records import NO_KEY, SECOND_NS, key_of
from boresight.sensors.radar import echo_lines
from boresight.sensors.states import is_ranging

MOST_DIAGNOSED = 8
"""Sensors; any more get the causes that need no trial."""

_SAMPLE, _PROBES = 60, 8
_NEAR_RAD = 0.05
_FEWEST_TO_SHOW, _LEAST_SHARE = 3, 0.3
_FAR_TOO_NOISY = 10.0
_ZONES_H = (*(hours for hours in range(-14, 15) if hours), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
_SPANS_SHOWN = 3


class Trial(NamedTuple):
    code: str
    change: str
    advice: str
    sightings: Records


class GroundSample:
    """Keeps an even sample of each ground sensor's sightings as they were sent, while batches pass through."""

    def __init__(self) -> None:
        self.kept: dict[int, list[GroundSighting]] = {}
        self._counts: dict[int, tuple[int, int]] = {}

    def watch(self, batches: Iterable[tuple[Messages, list[SetAside]]]) -> Iterator[tuple[Messages, list[SetAside]]]:
        for messages, refused in batches:
            for _, message in messages.others:
                if isinstance(message, GroundSighting):
                    self._add(key_of(message.sensor_id), message)
            yield messages, refused

    def _add(self, key: int, message: GroundSighting) -> None:
        kept, (count, stride) = self.kept.setdefault(key, []), self._counts.get(key, (0, 1))
        if count % stride == 0:
            kept.append(message)
        if len(kept) >= 3 * _SAMPLE:  # by threes, so that of two objects that take turns both stay
            self.kept[key], stride = kept[::3], 3 * stride
        self._counts[key] = count + 1, stride


def diagnose(
    data: Gathered, found: batch.Calibration, references: References, sample: GroundSample
) -> list[dict[str, Any]]:
    """A finding for each sensor whose sightings gave no calibration, or one that must not be used."""
    findings, tried = [], 0
    for key, estimate in found.sensors.items():
        own = data.sightings["sensor"] == key
        used, rejected = (int(np.count_nonzero(own & chosen)) for chosen in (found.used, found.rejected))
        failed = (used <= rejected and not estimate.star_frames) and key in data.thermal_periods_s
        times_ns = data.sightings["time_ns"][own]
        uncovered = bool(references.orbits) and len(times_ns) and not used and not _covers(references, times_ns)
        cause = None
        if references.orbits and len(times_ns) and (failed or uncovered or estimate.noise_scale > _FAR_TOO_NOISY):
            tried += 1
            cause = _mistake(data, key, references, sample) if tried <= MOST_DIAGNOSED else None
        if not cause and uncovered:
            cause = "reference_span", _span_text(references, times_ns)
        if not cause and failed:
            cause = _plain_cause(len(times_ns), used, rejected, bool(references.orbits))
        if cause:
            findings.append({"code": cause[0], "sensor_id": data.names[key], "text": cause[1]})
    return findings


def _mistake(data: Gathered, key: int, references: References, sample: GroundSample) -> tuple[str, str] | None:
    sensor = data.sensors[key]
    if sensor.site:
        trials = _ground_trials(sensor, sample.kept.get(key, []))
    else:
        trials = _camera_trials(data.sightings[data.sightings["sensor"] == key])
    fits = [(fit, trial) for trial in trials if (fit := _fit(trial.sightings, data, key, references))]
    if not fits:
        return None
    (rms_rad, used, seen), trial = min(fits, key=lambda pair: (-pair[0][1], pair[0][0]))
    closely = f" to {3600 * math.degrees(rms_rad):.1f} arcsec" * bool(rms_rad)
    return trial.code, (
        f"its sightings do not fit as they are, but {trial.change}, {used} of the {len(trial.sightings)} tried fit"
        f" {references.names[seen]!r}{closely}. {trial.advice}"
    )


def _ground_trials(sensor: Sensor, sent: list[GroundSighting]) -> Iterator[Trial]:
    site = sensor.site
    if site is None or not sent:
        return

    def seen_by(station: Sensor, sightings: Iterable[GroundSighting]) -> Records:
        messages = Messages(others=list(enumerate([station, *sightings])))
        return gather([(messages, [])], lambda refusal: None, link=False).sightings

    latitude, longitude = site.latitude_deg, math.remainder(site.longitude_deg, 360.0)
    for code, place, advice in (
        ("longitude_sign", (latitude, -longitude), "Longitude counts positive to the east"),
        ("latitude_sign", (-latitude, longitude), "Latitude counts positive to the north"),
        ("site_swapped", (longitude, latitude), "Latitude and longitude are swapped"),
        ("site_radians", (math.degrees(latitude), math.degrees(site.longitude_deg)), "They are degrees, not radians"),
    ):
        if abs(place[0]) <= 90 and abs(place[1]) <= 360:
            moved = site.model_copy(update={"latitude_deg": place[0], "longitude_deg": place[1]})
            change = f"with the site at latitude {place[0]:.5f} and longitude {place[1]:.5f}"
            seen = seen_by(sensor.model_copy(update={"site": moved}), sent)
            yield Trial(code, change, f"{advice}: correct `site`.", seen)
    angles = [one for one in sent if isinstance(one, RaDec)]
    if angles and max(one.ra_rad for one in angles) <= math.radians(24.0):
        seen = seen_by(sensor, (one.model_copy(update={"ra_rad": 15.0 * one.ra_rad}) for one in angles))
        advice = "Multiply it by 15: a TDM gives it in degrees, and `ra_rad` in radians."
        yield Trial("ra_in_hours", "with right ascension read as hours", advice, seen)
    times_ns = np.array([one.time_ns for one in sent])
    for code, shift_ns, change, advice in _time_shifts():
        stamps = zip(sent, format_times(times_ns - shift_ns), strict=True)
        shifted = (one.model_copy(update={"time": stamp}) for one, stamp in stamps)
        yield Trial(code, change, advice, seen_by(sensor, shifted))


def _camera_trials(sightings: Records) -> Iterator[Trial]:
    """A camera reports its own position, so only its stamps move."""
    chosen = sightings[:: len(sightings) // (3 * _SAMPLE) | 1]
    for code, shift_ns, change, advice in _time_shifts():
        shifted = chosen.copy()
        shifted["time_ns"] -= shift_ns
        yield Trial(code, change, advice, shifted)


def _time_shifts() -> Iterator[tuple[str, int, str, str]]:
    for hours in _ZONES_H:
        zone = f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"
        advice = "Give the stamps in UTC, or with that offset in place of Z."
        yield "local_time", round(hours * 3600 * SECOND_NS), f"with its stamps read as local time, UTC{zone}", advice
    for days, way in ((1, "earlier"), (-1, "later")):
        yield "wrong_date", days * DAY_NS, f"with its stamps a day {way}", "Correct their date."


def _fit(sightings: Records, data: Gathered, key: int, references: References) -> tuple[float, int, int] | None:
    """The residual, the count and the chief object of a good fit."""
    if not _covers(references, sightings["time_ns"]) or not (near := _nearby(sightings, references)):
        return None
    found = batch.calibrate(sightings, {key: data.priors()[key]}, load_environment(), references=near)
    used = int(found.used.sum())
    enough = used >= max(_FEWEST_TO_SHOW, _LEAST_SHARE * len(sightings))
    if not (enough and found.converged and found.sensors[key].noise_scale <= _FAR_TOO_NOISY):
        return None
    objects, counts = np.unique(found.objects[found.used], return_counts=True)
    return root_mean_square(found.residuals[found.used]) or 0.0, used, int(objects[counts.argmax()])


def _nearby(sightings: Records, references: References) -> dict[int, batch.ReferenceOrbit]:
    """The orbits that come near a few of the sightings, so that most trials need no fit."""
    probes = sightings[:: max(1, len(sightings) // _PROBES) | 1]
    directions = np.einsum("nij,nj->ni", probes["camera_to_gcrf"], probes["ray"])
    if is_ranging(probes["layout"]["kind"]).any():
        directions = echo_lines(probes)[0]
    labels = set(sightings["object"].tolist())
    near = {}
    for key in labels if NO_KEY not in labels and labels <= references.orbits.keys() else references.orbits:
        offsets = references.orbits[key].states(probes["time_ns"])[:, POSITION_XYZ] - probes["position"]
        cosines = (offsets * directions).sum(axis=1) / np.linalg.norm(offsets, axis=1)
        if (cosines > math.cos(_NEAR_RAD)).any() or np.isnan(directions).all():
            near[key] = references.orbits[key]
    return near


def _covers(references: References, times_ns: np.ndarray) -> bool:
    times_ns = np.sort(times_ns)
    firsts, lasts = references.bounds_ns
    return bool((times_ns.searchsorted(firsts) < times_ns.searchsorted(lasts, "right")).any())


def _span_text(references: References, times_ns: np.ndarray) -> str:
    spans: list[list[int]] = []
    for first_ns, last_ns in sorted(references.spans_ns):
        if spans and first_ns <= spans[-1][1] + 3600 * SECOND_NS:
            spans[-1][1] = max(spans[-1][1], last_ns)
        else:
            spans.append([first_ns, last_ns])
    shown = [_span(*span) for span in spans[:_SPANS_SHOWN]] + ["more"] * (len(spans) > _SPANS_SHOWN)
    return (
        f"the reference does not cover its sightings: they run {_span(times_ns.min(), times_ns.max())}, and the"
        f" reference {' and '.join(shown)}. Give the reference for the day of the sightings."
    )


def _span(first_ns: int, last_ns: int) -> str:
    return f"from {format_time(first_ns)[:19].rstrip('Z')}Z to {format_time(last_ns)[:19].rstrip('Z')}Z"


def _plain_cause(count: int, used: int, rejected: int, has_references: bool) -> tuple[str, str]:
    if not count:
        return "no_sightings", "its frames hold no matched star and no sighting of an object. Check its pointing."
    if rejected:
        return "no_fit", (
            f"{rejected:,} of the {used + rejected:,} sightings that have an orbit do not fit it. Check the labels,"
            " and that `bias_sigma_rad` and `clock_sigma_s` allow for the real errors."
        )
    if not has_references:
        return "no_reference", (
            "it has no stars, and no other sensor saw the same pass. Give a known orbit with --reference."
        )
    return "no_match", (
        f"none of its {count:,} sightings lies on a reference orbit, though the reference covers their times. Check"
        " that it holds the object that was seen, and that `bias_sigma_rad` and `clock_sigma_s` are large enough."
    )
