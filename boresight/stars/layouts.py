"""The records of star matching. Places in the image are tangents from the boresight: x and y over the focal length.

`CAMERA`, `SENSOR` and `CANDIDATE` are stored in checkpoints, so a change to one is a new format version.
"""

import numpy as np

from boresight.bias.bank import BANK_FIELDS, MEMBERS, SCRATCH_FIELDS
from boresight.records import BIAS_STATES, SENSOR_STATES

ACQUIRING, LOCKED, COASTING, LOST, STARLESS = range(len(SENSOR_STATES))
LOCK_LOST, BIAS_STEP, LOCK_ACQUIRED = 1, 2, 4
NONE = -1

MAX_STARS = 1024
"""In and around one field; the faintest are left out."""
MAX_CANDIDATES = 8
RECENT = 16

CAMERA = np.dtype([
    ("model", "i8"),  # names the values that the estimate rests on: where it changes, the filter starts again
    ("mount", "f8", 4),
    ("focal_length_px", "f8"),
    ("size_px", "f8", 2),
    ("half_field", "f8", 2),
    ("noise", "f8"),
    ("jitter", "f8"),
    ("known_bias", "f8", 3),
    ("bias_sigma", "f8"),
    ("thermal_sigma", "f8"),
    ("thermal_rate", "f8"),  # NaN for the sensor's orbital rate
    ("clock", "f8"),
    ("clock_sigma", "f8"),
    ("limiting_magnitude", "f8"),  # NaN if not given
    ("sees_stars", "i8"),
    ("on_ground", "i8"),
])  # fmt: skip
"""A sensor's description, as it stood when a frame arrived."""

SENSOR = np.dtype([
    *BANK_FIELDS,
    ("model", "i8"),
    ("prior_mean", "f8", BIAS_STATES),
    ("prior_covariance", "f8", (BIAS_STATES, BIAS_STATES)),
    ("time_ns", "i8"),
    ("state", "i8"),
    ("frames", "i8"),  # since the filter started
    ("star_frames", "i8"),
    ("step_variance", "f8"),
    ("last_star_ns", "i8"),
    ("last_star", "i8"),  # the brightest of that frame
    ("stars_since_lock", "i8"),  # different ones
    # What the sky looks like to this sensor.
    ("stray_count", "f8"),  # detections a frame that are no catalog star
    ("fixed_count", "f8"),  # those of them that keep their place on the sky
    ("missed_share", "f8"),  # of the stars that should have been seen
    ("recent_strays", "f8", (RECENT, 3)),  # directions, from the newest frame that had any
    ("recent_count", "i8"),  # how many that frame had
    ("recent_ns", "i8"),
    # Since the last star: what should have been seen in frames that did have detections.
    ("missed_frames", "i8"),
    ("missed_stars", "f8"),
    ("missed_star", "i8"),
    ("earth_frames", "i8"),  # in which the Earth filled the middle of the field
    ("seed_star", "i8"),  # where the search for candidates goes on, if one frame's effort did not finish it
    # Fading sums, for health.
    ("seconds_sum", "f8"),
    ("frames_sum", "f8"),
    ("stars_sum", "f8"),
    ("innovations_sum", "f8"),
    ("nis_sum", "f8"),
    ("innovation_square_sum", "f8"),
])  # fmt: skip
"""All that is known of one sensor. All zeros is a sensor that has had no frame."""

CANDIDATE = np.dtype([
    ("alive", "i8"),
    ("mean", "f8", BIAS_STATES),
    ("covariance", "f8", (BIAS_STATES, BIAS_STATES)),
    ("weights", "f8", MEMBERS),  # the bank's, before whatever gave rise to the candidate could disturb them
    ("step_variance", "f8"),
    ("afresh", "i8"),  # 1 if it started from the prior, as after a wrong lock
    ("born_ns", "i8"),
    ("seen_ns", "i8"),
    ("odds", "f8"),  # logarithm, against the sensor's own estimate
    ("frame_odds", "f8"),
    ("source_odds", "f8"),
    ("miss_odds", "f8"),
    ("sightings", "i8"),
    ("sources", "i8"),
    ("followed", "i8", RECENT),  # the newest of those sources
    ("lead_star", "i8"),  # the brightest that it last matched
    ("misses", "f8"),  # since then
    ("agreements", "i8"),  # frames in which it matched just what the sensor's own estimate did
])  # fmt: skip
"""Another account of which detection is which star; see `boresight.stars.candidates`."""

STAR = np.dtype([
    ("entry", "i8"),  # in the index
    ("ray", "f8", 3),  # apparent, in the camera frame, with no bias
    ("x", "f8"),  # where the sensor's own estimate puts it
    ("y", "f8"),
    ("magnitude", "f8"),
    ("usual_chance", "f8"),  # of being detected when in the field, for a sensor in good order
    ("chance", "f8"),  # for this sensor
    ("held_spot", "i8"),  # its match under the sensor's own estimate
    ("taken", "i8"),  # under the estimate being tried
    ("inside", "f8"),  # likewise: the probability that it is in the field
])  # fmt: skip

SPOT = np.dtype([
    ("detection", "i8"),
    ("x", "f8"),
    ("y", "f8"),
    ("magnitude", "f8"),
    ("direction", "f8", 3),  # GCRF, bias still in it
    ("fixed", "i8"),  # 1 if there was a stray at the same place on the sky just before
    ("taken", "i8"),
])  # fmt: skip
"""A detection with no label."""

FIT = np.dtype([
    ("angles", "f8", 3),  # bias plus this frame's jitter
    ("spread", "f8", (3, 3)),
    ("count", "i8"),
    ("star", "i8", MAX_STARS),
    ("spot", "i8", MAX_STARS),
    ("density", "f8", MAX_STARS),  # logarithm of each pair's likelihood, per steradian
    ("clear", "i8", MAX_STARS),  # 0 where the detection could as well be a close neighbour of the star
    ("clear_count", "i8"),
    ("misses", "f8"),  # log-probability that the other stars went unseen
    ("score", "f8"),  # log-likelihood of the whole frame, against one of strays only
    ("expected", "f8"),  # stars that a sensor in good order would have seen
    ("root", "f8", (3, 4)),  # see `boresight.bias.filter`
    ("blurred", "f8", (3, 4)),
])  # fmt: skip
"""One frame matched under one estimate."""

SCENE = np.dtype([
    *SCRATCH_FIELDS,
    ("time_ns", "i8"),
    ("half_field", "f8", 2),
    ("noise", "f8"),
    ("jitter", "f8"),
    ("star_count", "i8"),
    ("spot_count", "i8"),
    ("stray_density", "f8"),  # per steradian
    ("fixed_density", "f8"),
    # Scratch, since kernels allocate nothing.
    ("entries", "i8", 8 * MAX_STARS),
    ("row", "f8", 4),
    ("square", "f8", (3, 3)),
    ("lower", "f8", (BIAS_STATES, BIAS_STATES)),
    ("origins", "f8", (6, 4)),
])  # fmt: skip
"""The frame in hand."""

NEWS = np.dtype([
    ("kinds", "i8"),  # a sum of LOCK_LOST, BIAS_STEP and LOCK_ACQUIRED
    ("step", "f8", 2),
    ("step_ns", "i8"),  # when it was first seen
    ("same_instant", "i8"),  # 1 if the sensor's frame before had the same time, as a telescope's may
])  # fmt: skip
"""What happened in a frame."""
