"""The records of star matching. Places in the image are tangents from the boresight: x and y over the focal length.

`SENSOR` and `CANDIDATE` are stored in checkpoints, so a change to one is a new format version.
"""

import numpy as np

from boresight.records import LAYOUT, MOST_VIEW_STATES, SENSOR_STATES
from boresight.sensors.measurement import MEASUREMENT
from boresight.stars.bank import BANK_FIELDS, COVARIANCE, MEAN, MEMBERS, SCRATCH_FIELDS

ACQUIRING, LOCKED, COASTING, LOST, STARLESS = range(len(SENSOR_STATES))
LOCK_LOST, BIAS_STEP, LOCK_ACQUIRED = 1, 2, 4
NONE = -1

MAX_STARS = 1024
"""In and around one field; the faintest are left out."""
MAX_CANDIDATES = 8
RECENT = 16
HEALTH_MEMORY_S = 300.0
CELLS = 6
"""Residuals are gathered over a grid of this many cells each way."""
_ROOT = ("f8", (MOST_VIEW_STATES, MOST_VIEW_STATES + 1))

SENSOR = np.dtype([
    *BANK_FIELDS,
    ("model", "i8"),
    ("prior_mean", *MEAN),
    ("prior_covariance", *COVARIANCE),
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
    # The centroid noise that the stars show: see `boresight.stars.residuals`.
    ("misfit_sum", "f8"),
    ("freedom_sum", "f8"),
    ("watched_s", "f8"),  # for how long it has had stars
    ("scale_trusted", "i8"),
    ("found_noise", "f8"),  # 0 while the declared noise stands
    ("cells", "f8", (CELLS, CELLS, 3)),  # by row and column of the image: fading sums of stars, and of their x and y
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
    ("mean", *MEAN),
    ("covariance", *COVARIANCE),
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
    ("near", "i8"),  # likewise: 0 if it is far outside the field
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
    ("errors", "f8", MOST_VIEW_STATES),  # the pointing, with this frame's jitter, and the lens
    ("spread", "f8", (MOST_VIEW_STATES, MOST_VIEW_STATES)),
    ("count", "i8"),
    ("star", "i8", MAX_STARS),
    ("spot", "i8", MAX_STARS),
    ("density", "f8", MAX_STARS),  # logarithm of each pair's likelihood, per steradian
    ("clear", "i8", MAX_STARS),  # 0 where the detection could as well be a close neighbour of the star
    ("clear_count", "i8"),
    ("misses", "f8"),  # log-probability that the other stars went unseen
    ("score", "f8"),  # log-likelihood of the whole frame, against one of strays only
    ("expected", "f8"),  # stars that a sensor in good order would have seen
    ("rows", "i8"),
    ("root", *_ROOT),  # see `boresight.stars.information`
    ("blurred", *_ROOT),
    ("residuals", "f8", (MAX_STARS, 2)),  # of the clear pairs
    ("freedom", "f8"),  # what the fit leaves them
])  # fmt: skip
"""One frame matched under one estimate."""

SCENE = np.dtype([
    *SCRATCH_FIELDS,
    ("time_ns", "i8"),
    ("layout", LAYOUT),
    ("expected_view", "f8", MOST_VIEW_STATES),  # under which each star's x and y were found
    ("half_field", "f8", 2),
    ("middle", "f8", 2),
    ("noise", "f8"),
    ("jitter", "f8"),
    ("scale_is_guess", "i8"),  # 1 where the focal length was declared with no sigma
    ("slew", "f8"),  # of the gimbal, in rad/s
    ("effort", "f8"),  # how many times as long as usual a search for the stars may go on
    ("star_count", "i8"),
    ("expected", "f8"),  # stars that should be seen
    ("spot_count", "i8"),
    ("stray_density", "f8"),  # per steradian
    ("fixed_density", "f8"),
    # Scratch, since kernels allocate nothing.
    ("entries", "i8", 8 * MAX_STARS),
    ("model", MEASUREMENT),
    ("row", "f8", MOST_VIEW_STATES + 1),
    ("before", "f8", MOST_VIEW_STATES),
    ("corner", "f8", (3, 3)),
    ("lower", *COVARIANCE),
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
