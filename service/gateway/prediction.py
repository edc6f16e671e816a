"""A track's newest row, predicted on request."""

from boresight.astro.time import format_time
from boresight.data.environment import load_environment
from boresight.formats.rows import Row, track_rows
from boresight.limits import MAX_PREDICTION_S
from boresight.records import key_of
from boresight.tracking.prediction import OutOfReachError, predict_aloft, predict_ephemeris
from service.gateway.errors import Refused
from service.gateway.mirror import Picture
from workers.bus.views import Rows


def predicted_row(picture: Picture, track_id: str, at_ns: int) -> Row:
    track, rows = picture.tracks[track_id], picture.rows([track_id])
    try:
        predicted = predict_aloft(rows.records[0], [at_ns], load_environment(), MAX_PREDICTION_S)
    except OutOfReachError as error:
        raise Refused(400, str(error), "at") from None
    more = {"state": track.state(picture.now_ns), "predicted_from": format_time(track.time_ns)}
    doubts = picture.doubts.get(key_of(track_id))
    return track_rows(predicted, rows.names)[0] | more | ({"doubtful": True, "doubts": doubts} if doubts else {})


def predicted_ephemeris(newest: Rows, until_ns: int) -> list[Row]:
    try:
        return track_rows(predict_ephemeris(newest.records[-1], until_ns, load_environment()), newest.names)
    except OutOfReachError as error:
        raise Refused(400, str(error), "predict_to") from None
