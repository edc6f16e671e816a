"""Dense clutter, sifted by one sensor's frames alone.

The search for new tracklets grows with the square of the detections. So a sensor with very many has tracklets of its
own, which know of no track, and tells the associator which detections lie on one, and how that moves. Nothing is
dropped: a track may still take any detection, and the associator's tracklets are judged on their own points.
"""

import numpy as np

from boresight.arrays import Records
from boresight.association.linking import DONE, NEEDS_ROOM, TRACKLETS_ENDED, scratch_for, work_frames
from boresight.association.tables import ENDED, NEVER, OPEN, Tables, empty_tables, take, with_room
from boresight.association.tracklets import discard
from boresight.records import FRAME, NO_LINE

DENSE, SPARSE = 64, 32
"""Sifting begins at a frame with this many detections, and ends at one with fewer than that."""
LINE_SCORE = 0.0
LINE_SIGMAS = 6.0
_SENSOR_ROW = 1
_NEEDED = ("time_ns", "camera_to_gcrf", "half_field", "noise", "jitter", "on_ground", "layout", "bias")


class Sieve:
    """`tables` are its whole state."""

    def __init__(self, tables: Tables | None = None) -> None:
        if tables is None:
            tables = with_room(empty_tables(), "sensors", 1)
            tables.sensors["sweep_ns"][take(tables.spare_sensors)] = -NEVER
        self.tables = tables

    @property
    def newest_ns(self) -> int:
        sensor = self.tables.sensors[_SENSOR_ROW]
        return int(sensor["frame"]["time_ns"]) if sensor["frames"] else NEVER

    def sift(self, frames: Records, detections: Records) -> None:
        """Fill in the `rate` and `rate_reach` of the DETECTIONs of one FRAME, which is later than the last."""
        bare = np.zeros(1, FRAME)  # every point has a copy, and what is zero takes no room in a checkpoint
        for name in _NEEDED:
            bare[name] = frames[name]
        self._work(bare, detections)
        table, points = self.tables.tracklets, self.tables.points
        rows = np.flatnonzero((table["state"] == OPEN) & (table["last_ns"] == bare["time_ns"][0]))
        lines = rows[table["score"][rows] >= LINE_SCORE]
        rays = points["ray"][table["points"][lines, table["count"][lines] - 1]]
        index_of = {ray: index for index, ray in enumerate(map(tuple, detections["ray"].tolist()))}
        own = [index_of[ray] for ray in map(tuple, rays.tolist())]
        # How the rate over the last step or two may differ from the rate now.
        interval_s, spread = self.tables.sensors["interval_s"][_SENSOR_ROW], table["covariance"][lines]
        noise = frames["noise"][0] ** 2 + frames["jitter"][0] ** 2
        sigmas = np.sqrt(spread[:, 1, 1] + spread[:, 2, 2] * interval_s**2 + 2.0 * noise / max(interval_s, 1e-3) ** 2)
        bends = np.linalg.norm(table["motion"][lines, 2], axis=1) * interval_s
        detections["rate_reach"] = NO_LINE
        detections["rate"][own], detections["rate_reach"][own] = table["motion"][lines, 1], LINE_SIGMAS * sigmas + bends
        self._thin(rows)

    def clear_spare_rows(self) -> None:
        for name in ("points", "tracklets"):
            table, spare = getattr(self.tables, name), getattr(self.tables, "spare_" + name)
            table.view(np.uint8).reshape(len(table), -1)[spare[1 : spare[0] + 1]] = 0

    def _work(self, frames: Records, detections: Records) -> None:
        sensor_rows, starts = np.array([_SENSOR_ROW]), np.array([0, len(detections)])
        taken, index, need = np.zeros((len(detections), 2), np.int64), 0, NEEDS_ROOM
        while need != DONE:
            tables = self.tables
            if need == NEEDS_ROOM:
                tables = self.tables = with_room(with_room(tables, "points", len(taken)), "tracklets", len(taken))
                scratch = scratch_for(tables)
            elif need == TRACKLETS_ENDED:
                for row in np.flatnonzero(tables.tracklets["state"] == ENDED).tolist():
                    discard(tables.tracklets, row, tables.spare_tracklets, tables.spare_points)
            rays = np.ascontiguousarray(detections["ray"])
            index, need = work_frames(frames, sensor_rows, starts, rays, detections, taken, index, tables, scratch)

    def _thin(self, rows: np.ndarray) -> None:
        """To be followed, a tracklet needs none of its points but the first."""
        table, spare = self.tables.tracklets, self.tables.spare_points
        kept, counts = table["points"][rows, 1:], table["count"][rows]
        freed = kept[np.arange(kept.shape[1]) < counts[:, None] - 1]
        spare[spare[0] + 1 : spare[0] + 1 + len(freed)] = freed
        spare[0] += len(freed)
        table["count"][rows] = 1
