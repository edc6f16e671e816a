"""A track's rows, predicted on request."""

from boresight.astro.time import format_time
from boresight.data.environment import load_environment
from boresight.formats.rows import Row, track_rows
from boresight.limits import MAX_PREDICTION_S
from boresight.records import key_of
from boresight.tracking.prediction import OutOfReachError, predict_aloft, predict_ephemeris
from service.gateway.errors import Refused
from service.gateway.picture import Picture
from workers.bus.reader import Reader
from workers.bus.views import Rows


def predicted_row(reader: Reader, picture: Picture, track_id: str, at_ns: int) -> Row:
    track, rows = picture.tracks[track_id], picture.rows([track_id])
    if at_ns < track.time_ns and len((earlier := _row_to_start_from(reader, track_id, at_ns)).records):
        rows = earlier
    try:
        predicted = predict_aloft(rows.records[0], [at_ns], load_environment(), MAX_PREDICTION_S)
    except OutOfReachError as error:
        raise Refused(400, str(error), "at") from None
    more = {"state": track.state(picture.now_ns), "predicted_from": format_time(int(rows.records["time_ns"][0]))}
    doubts = picture.doubts.get(key_of(track_id))
    return track_rows(predicted, rows.names)[0] | more | ({"doubtful": True, "doubts": doubts} if doubts else {})


def _row_to_start_from(reader: Reader, track_id: str, at_ns: int) -> Rows:
    """The last row up to then, or else the first that is kept. Going back from the newest would miss any burn since."""
    last = reader.track_history(track_id, end_ns=at_ns, limit=1, thin=True)
    return last if len(last.records) else reader.track_history(track_id, limit=1)


def predicted_ephemeris(newest: Rows, until_ns: int) -> list[Row]:
    try:
        return track_rows(predict_ephemeris(newest.records[-1], until_ns, load_environment()), newest.names)
    except OutOfReachError as error:
        raise Refused(400, str(error), "predict_to") from None
