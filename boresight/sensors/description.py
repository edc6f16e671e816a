"""A sensor's description, as it stood when a frame arrived. It is stored, so a change is a new format version."""

import numpy as np

from boresight.records import LAYOUT

DESCRIPTION = np.dtype([
    ("model", "i8"),  # names the values that the sensor's states rest on
    ("star_model", "i8"),  # the same for those that stars inform: where it changes, the sensor's filter starts again
    ("layout", LAYOUT),
    ("mount", "f8", 4),
    ("focal_length_px", "f8"),
    ("centre_px", "f8", 2),
    ("distortion", "f8", 5),
    ("half_field", "f8", 2),
    ("middle", "f8", 2),  # of the image, from the principal point, in focal lengths
    ("noise", "f8"),
    ("jitter", "f8"),
    ("known_bias", "f8", 3),
    ("thermal_rate", "f8"),  # NaN for the sensor's orbital rate
    ("clock", "f8"),
    ("limiting_magnitude", "f8"),  # NaN if not given
    ("scale_is_guess", "i8"),  # 1 if the focal length's sigma is the default, so that it may well be exact
    ("sees_stars", "i8"),
    ("on_ground", "i8"),
    ("range_noise", "f8"),
    ("range_rate_noise", "f8"),
    ("known_range", "f8"),
])  # fmt: skip
