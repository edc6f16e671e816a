"""The hot path: each frame's detections are shared out among its sensor's tracks and tracklets, all at once."""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.assignment import BIDDER, assign, sort_by
from boresight.association.filter import Work, new_work, take_detection
from boresight.association.gates import GATE, bid, mark_blurs, open_gates
from boresight.association.geometry import angles_of, white_variance
from boresight.association.seeding import LOOSE, LOOSE_FRAMES, MISS_COST, seed_tracklets
from boresight.association.tables import ENDED, NEVER, OPEN, Tables, give, take
from boresight.association.tracklets import CLEAR_POINTS, discard, extend
from boresight.association.visits import begins_visit, cut_tracklets, note_turning, withdraw_unsure
from boresight.compiled import compiled
from boresight.records import SECOND_NS

LINK_LIFE_S = 120.0
REVIEW_HITS, REVIEW_SCORE = 4, 2.0
KEEP_HITS, KEEP_SCORE = 6, 25.0
"""What makes a tracklet too good to be chance."""
CUT_SCORE = 15.0
"""The same for one that had no time to grow."""
CUT_INTERVALS = 2.5
LOOKS = 3
"""Tracks are looked up for so many frames of a visit that have detections to spare. Tracklets take over from there."""
HELD_SWEEP_RAD, HELD_SPAN_NS = 0.1, 120 * SECOND_NS
"""Something fixed in the camera is a hot pixel, unless an orbit fits it over this much sky and time."""

DONE, NEEDS_ROOM, NEEDS_SWEEP, NEEDS_REVIEW, TRACKLETS_ENDED, NEEDS_TRACKS = range(6)


class Scratch(NamedTuple):
    gates: Records
    bidders: Records
    loose: Records
    keys: Floats
    prices: Floats
    work: Work
    order: Integers
    owners: Integers


def scratch_for(tables: Tables) -> Scratch:
    """Enough for any frame for whose detections the tables have room."""
    gates, points = len(tables.links) + len(tables.tracklets), len(tables.points) + LOOSE_FRAMES
    return Scratch(
        np.empty(gates, GATE),
        np.empty(gates, BIDDER),
        np.empty(points, LOOSE),
        np.empty(points),
        np.empty(points),
        new_work(),
        np.empty(points, np.int64),
        np.empty(points, np.int64),
    )


@compiled
def _is_over(tracklet: Record, time_ns: int, interval_s: float) -> bool:
    if tracklet["cut_ns"]:  # all those of a visit end together, so that they can be weighed together
        return (time_ns - tracklet["cut_ns"]) * 1e-9 > CUT_INTERVALS * interval_s
    patience = min(tracklet["hits"] - 1, 6)
    return (
        tracklet["misses"] >= patience or (time_ns - tracklet["last_ns"]) * 1e-9 > (patience + 1.5) * interval_s + 5.0
    )


@compiled
def _is_worth_keeping(tracklet: Record) -> bool:
    if tracklet["state"] != OPEN or tracklet["sky_moves"] < CLEAR_POINTS:
        return False
    if tracklet["cut_ns"]:
        return tracklet["hits"] >= REVIEW_HITS and tracklet["score"] >= CUT_SCORE
    return (
        tracklet["camera_moves"] >= CLEAR_POINTS and tracklet["hits"] >= KEEP_HITS and tracklet["score"] >= KEEP_SCORE
    )


@compiled
def prune(
    sensor: Record,
    time_ns: int,
    tracklets: Records,
    links: Records,
    spare_tracklets: Integers,
    spare_links: Integers,
    spare_points: Integers,
) -> bool:
    """Take what has gone stale by `time_ns` off a sensor's lists. True if a tracklet worth keeping has ended."""
    ended, previous, row = False, 0, sensor["first_tracklet"]
    while row:
        tracklet, following = tracklets[row], tracklets[row]["next"]
        if tracklet["state"] == OPEN and not _is_over(tracklet, time_ns, sensor["interval_s"]):
            previous = row
        else:
            if previous:
                tracklets[previous]["next"] = following
            else:
                sensor["first_tracklet"] = following
            if _is_worth_keeping(tracklet):
                tracklet["state"], tracklet["review_ns"], ended = ENDED, tracklet["last_ns"], True
            else:
                discard(tracklets, row, spare_tracklets, spare_points)
        row = following
    previous, row = 0, sensor["first_link"]
    while row:
        link, following = links[row], links[row]["next"]
        unseen_s = (time_ns - max(link["seen_ns"], link["opened_ns"])) * 1e-9
        if link["filter"] and unseen_s <= LINK_LIFE_S + 6.0 * sensor["interval_s"]:
            previous = row
        else:
            if previous:
                links[previous]["next"] = following
            else:
                sensor["first_link"] = following
            link["filter"] = link["sensor"] = 0
            give(spare_links, row)
        row = following
    return ended


@compiled
def _tracks_in_view(sensor: Record, links: Records) -> int:
    count, row = 0, sensor["first_link"]
    while row:
        count, row = count + (links[row]["seen_ns"] >= sensor["visit_ns"]), links[row]["next"]
    return count


@compiled
def _wants_review(tracklet: Record, lost_ns: int) -> bool:
    """`lost_ns` is when the sensor lost one of its tracks: what appeared just then need not prove that it moves."""
    if tracklet["last_ns"] < tracklet["review_ns"] or tracklet["sky_moves"] < CLEAR_POINTS:
        return False
    long_held = tracklet["swept"] >= HELD_SWEEP_RAD and tracklet["last_ns"] - tracklet["first_ns"] >= HELD_SPAN_NS
    plausible = tracklet["camera_moves"] >= CLEAR_POINTS or long_held or tracklet["first_ns"] >= lost_ns
    return plausible and tracklet["hits"] >= REVIEW_HITS and tracklet["score"] >= REVIEW_SCORE


@compiled
def work_frames(
    frames: Records,
    sensor_rows: Integers,
    starts: Integers,
    all_rays: Floats,
    detections: Records,
    taken: Integers,
    first: int,
    tables: Tables,
    scratch: Scratch,
) -> tuple[int, int]:
    """Work frames from `first` on, until something is needed. Returns the next frame's index, and what is needed.

    Frame i has `detections[starts[i]:starts[i + 1]]`, whose rays are also in `all_rays`. For each that a track takes,
    its row of `taken` is filled with the track's key and its object's. A review is for the sensor of the last frame
    processed; the other needs are for that of the next.
    """
    clocks, sensors, points, tracklets, links, filters, _, _, spare_points, spare_tracklets, spare_links, _ = tables
    gates, bidders, loose, keys, prices, work, order, owners = scratch
    clock = clocks[0]
    for index in range(first, len(frames)):
        frame, sensor, rays = frames[index], sensors[sensor_rows[index]], all_rays[starts[index] : starts[index + 1]]
        time_ns = frame["time_ns"]
        if time_ns >= sensor["sweep_ns"]:
            return index, NEEDS_SWEEP
        if min(spare_points[0], spare_tracklets[0]) < len(rays):
            return index, NEEDS_ROOM
        gap_s = (time_ns - sensor["frame"]["time_ns"]) * 1e-9
        if sensor["frames"] and gap_s <= 0.0:
            continue
        begins = time_ns != sensor["visit_ns"] and begins_visit(sensor, frame, gap_s)
        if begins:
            cut_tracklets(sensor, tracklets)
        if prune(sensor, time_ns, tracklets, links, spare_tracklets, spare_links, spare_points):
            return index, TRACKLETS_ENDED
        if begins:
            sensor["visit_ns"], sensor["looks_left"] = time_ns, LOOKS
        if sensor["looks_left"] and time_ns != sensor["looked_ns"] and len(rays) > _tracks_in_view(sensor, links):
            sensor["looked_ns"], sensor["looks_left"] = time_ns, sensor["looks_left"] - 1
            return index, NEEDS_TRACKS
        note_turning(sensor, frame, gap_s)
        count = open_gates(sensor, frame, tracklets, links, filters, gates, work)
        if sensor["frames"] == 0:
            sensor["clutter"] = len(rays)
        elif sensor["frames"] == 1 or gap_s < 0.3 * sensor["interval_s"]:
            sensor["interval_s"] = gap_s
        else:
            sensor["interval_s"] += 0.2 * (min(gap_s, 3.0 * sensor["interval_s"]) - sensor["interval_s"])
        sensor["frame"] = frame
        sensor["frames"] += 1
        sensor["worked_ns"] = clock["now_ns"]

        density = (sensor["clutter"] + 0.1) / (4.0 * frame["half_field"][0] * frame["half_field"][1])
        for detection in range(len(rays)):
            keys[detection], owners[detection] = rays[detection, 0] / rays[detection, 2], -1
        sort_by(keys, order, len(rays))
        for place in range(count):
            bid(gates[place], bidders[place], density, rays, keys, order)
        withdraw_unsure(gates, bidders, count, links)
        assign(bidders, count, owners, prices)
        mark_blurs(gates, bidders, count, owners, white_variance(frame))

        lost_ns, unclaimed, review = time_ns, 0, False
        for place in range(count):
            link = links[gates[place]["link"]]
            left = link["seen_ns"] == NEVER or link["seen_ns"] < sensor["visit_ns"]
            if link["misses"] > CLEAR_POINTS and bidders[place]["won"] < 0 and not left:
                lost_ns = min(lost_ns, link["seen_ns"] - int(2e9 * sensor["interval_s"]))
        for detection in range(len(rays)):
            place = owners[detection]
            gate = gates[max(place, 0)]
            if place >= 0 and gate["link"]:
                link = links[gate["link"]]
                track = filters[link["filter"]]
                # The nearer of two blurred detections is a biased choice, so prefer a sensor with a clear view.
                covered = track["seen_by"] != frame["sensor"] and track["seen_ns"] >= link["seen_ns"]
                if not (gate["blurred"] and covered):
                    x, y = rays[detection, 0] / rays[detection, 2], rays[detection, 1] / rays[detection, 2]
                    take_detection(track, link, frame, gate, (x, y), work)
                    taken[starts[index] + detection, 0] = track["track"]
                    taken[starts[index] + detection, 1] = track["object"]
                link["seen_ns"], link["misses"] = time_ns, 0
                continue
            row = take(spare_points)
            point = points[row]
            point["frame"], point["frame_number"] = frame, sensor["frames"]
            sifted = detections[starts[index] + detection]
            point["rate_reach"] = sifted["rate_reach"]
            for axis in range(3):
                point["ray"][axis], point["rate"][axis] = rays[detection, axis], sifted["rate"][axis]
            if place >= 0:
                tracklet = tracklets[gate["tracklet"]]
                tracklet["score"] += bidders[place]["gains"][bidders[place]["won"]] - MISS_COST * tracklet["misses"]
                extend(tracklet, points, row, angles_of(frame), spare_points, work.models[0])
                review |= _wants_review(tracklet, lost_ns)
            else:
                point["next"], sensor["first_loose"] = sensor["first_loose"], row
                unclaimed += 1
        sensor["clutter"] += 0.2 * (unclaimed - sensor["clutter"])
        if sensor["first_loose"]:
            seed_tracklets(
                sensor,
                sensor_rows[index],
                density,
                points,
                tracklets,
                spare_points,
                spare_tracklets,
                loose,
                keys,
                order,
                work.models[0],
            )
        if review:
            return index + 1, NEEDS_REVIEW
    return len(frames), DONE
