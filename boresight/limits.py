"""The limits on input. They lie well above real use, and bound the memory and time that one message can take."""

import math

MAX_BODY_BYTES = 16 * 2**20
"""Of one request, both as sent and after decompression."""
MAX_BODY_MESSAGES = 100_000
MAX_BODY_PARTS = 1_000_000
"""The lists and objects of a JSON or msgpack body; the lines or elements of a TDM body."""
MAX_MESSAGE_BYTES = 2 * 2**20
MAX_NESTING = 200
MAX_DETECTIONS = 10_000
"""In one frame."""
MAX_ID_LENGTH = 128
MAX_DOCUMENT_BYTES = 256 * 2**20
"""Of a file that is read whole (elements, SP3, OEM, TDM), after decompression."""
MAX_SEGMENT_LINES = 1_000_000
"""Of data, in one segment of a TDM or OEM."""
MAX_DOCUMENT_FAULTS = 50_000
"""After this many, the rest of a catalog or TDM is not read."""
MAX_CDM_BYTES = 4 * 2**20
MAX_HARD_BODY_RADIUS_M = 1000.0
MAX_PREDICTION_S = 7 * 86_400.0
"""How far from its newest row a track is predicted on request."""

FIRST_YEAR = 1972
LAST_YEAR = 2099

MIN_RADIUS_M = 6.3e6
MAX_RADIUS_M = 1e10
MIN_RANGE_M = 50_000.0
MAX_SPEED_MPS = 30_000.0
QUATERNION_LENGTH_TOLERANCE = 1e-3
MAX_ANGLE_RAD = 4 * math.pi
MAX_PIXEL = 1e6
MAX_MAGNITUDE = 100.0
