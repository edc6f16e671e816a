"""Released here; it lives in `boresight.messages`."""

from boresight.messages import MODELS, Cue, Detection, Gimbal, KnownBias, Osm, Quaternion, RaDec, Sensor, Site
