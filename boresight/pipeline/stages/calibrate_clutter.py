"""The share of association that is done by sensor: the sifting of dense clutter."""

import numpy as np

from boresight.association.sieve import DENSE, SPARSE, Sieve
from boresight.association.tables import Tables, empty_tables
from boresight.batches import Checkpoint, Unlabelled
from boresight.pipeline.packing import pack, squeezed, unpack, unsqueeze


class Sieves:
    """A sensor has one only for as long as its frames are dense. Between batches it is kept squeezed."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._sifted: set[int] = unpack(checkpoint["sifted"]) if "sifted" in checkpoint else set()

    def sift(self, batch: Unlabelled) -> None:
        if len(batch.detections) < DENSE and not self._sifted:
            return
        starts = batch.detections["frame"].searchsorted(np.arange(len(batch.frames) + 1))
        sensors, counts, before = batch.frames["sensor"], np.diff(starts), set(self._sifted)
        for sensor in sorted({*sensors[counts >= DENSE].tolist(), *before.intersection(sensors.tolist())}):
            sieve = self._load(sensor) if sensor in before else None
            for row in np.flatnonzero((sensors == sensor) & (counts > 0)).tolist():
                if counts[row] < SPARSE or (sieve and batch.frames["time_ns"][row] <= sieve.newest_ns):
                    sieve = None
                if sieve := sieve or (Sieve() if counts[row] >= DENSE else None):
                    sieve.sift(batch.frames[row : row + 1], batch.detections[starts[row] : starts[row + 1]])
            self._save(sensor, sieve)
        if self._sifted != before:
            self._checkpoint["sifted"] = pack(self._sifted)

    def _load(self, sensor: int) -> Sieve:
        tables = []
        for empty, (rows, data) in zip(empty_tables(), unpack(self._checkpoint[f"sieve/{sensor}"]), strict=True):
            tables.append(np.zeros(rows, empty.dtype))
            unsqueeze(data, tables[-1])
        return Sieve(Tables(*tables))

    def _save(self, sensor: int, sieve: Sieve | None) -> None:
        if sieve:
            sieve.clear_spare_rows()
            self._checkpoint[f"sieve/{sensor}"] = pack([[len(table), squeezed(table)] for table in sieve.tables])
            self._sifted.add(sensor)
        elif sensor in self._sifted:
            del self._checkpoint[f"sieve/{sensor}"]
            self._sifted.remove(sensor)
