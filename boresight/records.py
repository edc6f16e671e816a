"""The records that pass between stages, as NumPy structured types.

Times are `time_ns`: nanoseconds of TAI since 2000-01-01T00:00:00 TAI. Vectors are GCRF and SI unless a comment says
otherwise. Sensors, objects and tracks are 64-bit keys made from their ids, so that kernels handle no text; a table of
names travels with each batch. These layouts are stored, so a change to one is a new format version.
"""

import hashlib
from functools import lru_cache

import numpy as np

NO_KEY = 0
STATE_GROUPS = 12
"""Room for the groups of `boresight.sensors.states`."""
MOST_STATES, MOST_STAR_STATES, MOST_VIEW_STATES = 22, 18, 7
"""Of one sensor: all its states, those that its stars inform, and those that move a star in the image."""
SECOND_NS = 1_000_000_000


@lru_cache(maxsize=65536)
def key_of(name: str) -> int:
    """The positive key of an id: the same in every process and every run."""
    digest = hashlib.blake2b(name.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1 or 1


RAW_FRAME = np.dtype([
    ("time_ns", "i8"),
    ("sensor", "i8"),
    ("origin", "i8"),  # rises in order of arrival, and lets the reader name the message's place
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("attitude", "f8", 4),  # w, x, y, z, of length 1
    ("gimbal", "f8", 2),  # azimuth, elevation
    ("first_detection", "i8"),
    ("detection_count", "i8"),
    ("echo", "f8", 4),  # these two as in a FRAME, but `air` is the weather until the site is known
    ("air", "f4", 4),
])  # fmt: skip

RAW_DETECTION = np.dtype([
    ("x_px", "f8"),
    ("y_px", "f8"),
    ("magnitude", "f8"),  # NaN if not given
    ("object", "i8"),  # NO_KEY if not given
])  # fmt: skip

LAYOUT = np.dtype([
    ("kind", "i1"),  # a `boresight.sensors.states.Kind`
    ("size", "i1"),
    ("star_size", "i1"),  # the states that stars inform come first,
    ("view_size", "i1"),  # and of those, the ones that move a star in the image
    ("first", "i1", STATE_GROUPS),
    ("count", "i1", STATE_GROUPS),  # 0 for a group that takes no room
    ("motion", "i1", STATE_GROUPS),
    ("sigma", "f4", STATE_GROUPS),
    ("decay", "f4", STATE_GROUPS),  # one over the correlation time
])  # fmt: skip
"""Which states a sensor has, where each group of them lies, and how it moves."""

FRAME = np.dtype([
    ("time_ns", "i8"),
    ("sensor", "i8"),
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("camera_to_gcrf", "f8", (3, 3)),  # as reported, with no correction
    ("gimbal", "f8", 2),
    ("half_field", "f8", 2),  # tangents of half the width and half the height
    ("noise", "f8"),  # of an angle: as declared, or more where the stars show more
    ("jitter", "f8"),
    ("clock", "f8"),  # the clock bias that the sensor declares; its clock state is what that leaves
    ("clock_sigma", "f8"),
    ("on_ground", "i8"),  # 1 where `position` was worked out from the time stamp less `clock`, and so shares its error
    ("sees_stars", "i8"),  # 0 where star matching is off
    ("model", "i8"),  # names the description's priors: where it changes, what was learnt no longer holds
    ("layout", LAYOUT),
    # Of a radar or a laser station, and otherwise zero: see `boresight.sensors.radar`.
    ("echo", "f8", 4),  # azimuth, elevation, range and range rate; NaN for what was not measured
    ("air", "f4", 4),  # the delay at the zenith that is still in the range, and the terms of its mapping function
    ("range_noise", "f8"),
    ("range_rate_noise", "f8"),
    ("known_range", "f8"),  # the range bias that the sensor declares; its range state is what that leaves
    # How the pointing moves, as the sensor now believes: see `boresight.sensors.thermal`.
    ("thermal_rate", "f8"),
    ("wander", "f8"),
    ("bend", "f8"),
    ("scale_trust", "f8"),  # above 0 once the stars bear out the declared focal length: one over the sigma left to it
    ("drift", "f8"),  # rad^2/s: `wander` with the attitude's and the mount's share, for those who follow neither
    # Running totals, so that a track that missed some frames can tell what happened in them.
    ("step_variance", "f8"),  # added to azimuth and to elevation by steps and new locks, before this frame's stars
    ("star_frames", "i8"),  # frames with accepted stars, this one included
    # What this frame's stars alone say of the view states v, as rows [a | z] with z = a (v - bias) + unit white noise.
    # The frame's jitter is allowed for, and z is in the last column.
    ("star_rows", "i8"),
    ("star_root", "f4", (MOST_VIEW_STATES, MOST_VIEW_STATES + 1)),
    # The same of the three angles alone, without jitter, as an information matrix and vector. Only a batch
    # calibration fills and reads these.
    ("star_information", "f8", (3, 3)),
    ("star_vector", "f8", 3),
    # The sensor's estimate after this frame's stars, and the lower Cholesky factor of its covariance, row by row.
    ("bias", "f8", MOST_STAR_STATES),
    ("bias_root", "f4", MOST_STAR_STATES * (MOST_STAR_STATES + 1) // 2 + 1),  # one spare, to fill the last word
])  # fmt: skip
"""A frame after star matching."""

DETECTION = np.dtype([
    ("frame", "i8"),  # index into the batch's frames
    ("ray", "f8", 3),  # measured unit vector in the camera frame, through the frame's lens, bias still in it
    ("magnitude", "f8"),
    # In dense clutter, the motion on the sky of the line that it lies on, and how far off that may be. Otherwise zeros.
    ("rate", "f8", 3),
    ("rate_reach", "f8"),
])  # fmt: skip
"""A detection with no label that was not taken for a star."""
NO_LINE = -1.0
"""The `rate_reach` of one that lies on none."""

SIGHTING = np.dtype([
    ("track", "i8"),
    ("object", "i8"),  # NO_KEY while unnamed
    ("confirmed", "i8"),  # 0 for the sightings that led up to confirmation: they are used, but give no row
    ("ray", "f8", 3),
    *[(name, FRAME[name]) for name in FRAME.names or ()],
])  # fmt: skip
"""A detection that belongs to a track, with all of its frame."""

CUE = np.dtype([
    ("track", "i8"),
    ("object", "i8"),
    ("time_ns", "i8"),
    ("state", "f8", 6),
    ("covariance", "f8", (6, 6)),
])  # fmt: skip
"""A prior for a track. It serves sightings at or after its time."""

MARK = np.dtype([
    ("track", "i8"),
    ("object", "i8"),
    ("sensor", "i8"),
    ("time_ns", "i8"),  # less the sensor's declared clock bias
    ("origin", "f8", 3),  # the sensor's position and velocity
    ("motion", "f8", 3),
    ("direction", "f8", 3),
    ("sigma", "f8"),  # 0 where there is no direction
    ("clock_sigma", "f8"),
    ("tried", "i8"),  # 1 once it has been compared with the automatic tracks
])  # fmt: skip
"""A labelled sighting, as association is told of it."""

TRACK_ROW = np.dtype([
    ("track", "i8"),
    ("object", "i8"),
    ("sensor", "i8"),  # NO_KEY in a fused row
    ("time_ns", "i8"),
    ("state", "f8", 6),
    ("covariance", "f8", (6, 6)),
    ("forces", "f8", 4),  # drag and light pressure in m^2/kg, thrust in m/s^2, and the drag that is usual
    ("force_root", "f4", (4, 10)),  # their rows of the lower Cholesky factor of the covariance of `state` and `forces`
    ("residual", "f8", 2),  # the last sighting less its prediction, along the camera's x and y, in radians
    ("nis", "f8"),  # that residual's normalised square
    ("seen_by", "i8"),  # that sighting's sensor
    ("manoeuvre_probability", "f8"),  # of a burn that is not yet declared
    ("outliers", "i8"),  # sightings left out so far
])  # fmt: skip

SENSOR_STATES = ("acquiring", "locked", "coasting", "lost", "starless")

BIAS_ROW = np.dtype([
    ("sensor", "i8"),
    ("time_ns", "i8"),
    ("angles", "f8", 3),  # azimuth, elevation, roll; a radar or a laser has its range bias in place of roll
    ("covariance", "f8", (3, 3)),
    ("clock", "f8"),
    ("clock_sigma", "f8"),  # above 0 where the clock is estimated
    ("stars", "i8"),
    ("measured", "f8", 2),  # azimuth and elevation from this frame's stars alone; NaN if there were none
    ("thermal_period", "f8"),
    ("state", "i8"),  # index into SENSOR_STATES
    ("kind", "i8"),  # a `boresight.sensors.states.Kind`
    ("focal_length_px", "f8"),  # NaN, like `k1`, for a sensor with no lens
    ("k1", "f8"),
    ("model", "i8"),  # of a radar or a laser, whose row is pooled from the estimates that began from this same prior
])  # fmt: skip

BIAS_ESTIMATE = np.dtype([
    ("sensor", "i8"),
    ("track", "i8"),
    ("time_ns", "i8"),
    ("angles", "f8", 3),
    ("covariance", "f8", (3, 3)),
    ("clock", "f8"),
    ("clock_sigma", "f8"),  # NaN where the track has nothing to say
    ("model", "i8"),
])  # fmt: skip
"""What one track says of a sensor that sees no stars, or whose clock is estimated."""
