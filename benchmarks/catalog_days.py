"""Simulated days of a whole catalog, kept on disk, and the results checked against their truth.

A day comes in parts, each a thousand objects with four cameras of their own. A camera detects only its own part's
objects, so to the tracker the others in its field are ones that were expected and proved too faint.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Records, join
from boresight.astro.propagation import POSITION_XYZ
from boresight.records import NO_KEY, SECOND_NS
from boresight.simulation.satellite import CATALOG_FILE, MESSAGES_FILE, simulate, write_files
from boresight.simulation.scoring import NEES_ONCE_IN_A_THOUSAND, normalised_squares
from boresight.simulation.truth_files import TRUTH_FILE, read_tracks, read_truth

DAY_S = 86_400
SHORTEST_VISIT = 4
"""In sightings. Less is a glimpse of something that crossed the field, which starts no track."""
_VISIT_GAP_NS = 120 * SECOND_NS
# Of every fifty objects, roughly as in the public catalog.
_REGIMES: list[dict[str, Any]] = [
    *16 * [{"altitude_m": [450e3, 600e3], "inclination_deg": [40, 98]}],
    *25 * [{"altitude_m": [600e3, 1500e3], "inclination_deg": [60, 101], "eccentricity": [1e-4, 0.02]}],
    *2 * [{"altitude_m": [19_000e3, 23_500e3], "inclination_deg": [54, 66]}],
    *3 * [{"altitude_m": [17_500e3, 20_500e3], "inclination_deg": [5, 64], "eccentricity": [0.55, 0.7]}],
    *2 * [{"altitude_m": 35_786e3, "inclination_deg": [0.02, 0.1]}],
    *2 * [{"altitude_m": [35_600e3, 36_200e3], "inclination_deg": [1, 15]}],
]


class Part(NamedTuple):
    """What one simulation holds."""

    objects: int = 1000
    cameras: int = 4
    days: float = 1
    revisit_s: int = 6 * 3600

    def folder(self, keep: Path, number: int) -> Path:
        """Simulated unless it is there already."""
        folder = keep / "{}-objects-{}-cameras-{}-days-{}-s".format(*self) / str(number)
        if not (folder / CATALOG_FILE).is_file():  # it is written last
            write_files(simulate("visits", self._settings(number)), folder)
        return folder

    def _settings(self, number: int) -> dict[str, Any]:
        objects = {"count": self.objects, "labelled": False, "cue": None, "catalogued": True}
        objects |= {"catalog_error_m": 1000, "catalog_age_s": [0, 2 * DAY_S]}
        objects |= {"only": {str(index + 1): _REGIMES[index % len(_REGIMES)] for index in range(self.objects)}}
        return {
            "seed": number + 1,
            "id_prefix": f"part-{number}-",
            "first_catalog_number": 10_001 + number * self.objects,
            "duration_s": self.days * DAY_S,
            "truth_after_s": 0,
            "truth_at_sightings_only": True,
            "gravity_degree": 70,
            "drag.wander_share": 0,
            "sensors.count": self.cameras,
            "visits.revisit_s": self.revisit_s,
            "objects": objects,
        }


def gather(folders: list[Path], scratch: Path) -> tuple[list[Path], Path]:
    """The parts' message files, and one catalog of them all."""
    catalog = scratch / CATALOG_FILE
    catalog.write_text("".join((folder / CATALOG_FILE).read_text() for folder in folders))
    return [folder / MESSAGES_FILE for folder in folders], catalog


class Accuracy(NamedTuple):
    visits: int
    visits_named: float
    objects_named: float
    """These two are shares of those that had a visit."""
    wrong_names: int
    """Tracks with even one row whose named object was not in that frame, or lay further off than another in it."""
    median_error_m: float
    median_nees: float
    far_outside: float

    def __str__(self) -> str:
        return (
            f"{self.visits_named:.1%} of {self.visits:,} visits and {self.objects_named:.1%} of the objects named,"
            f" {self.wrong_names} wrong names; median error {self.median_error_m:.0f} m,"
            f" median NEES {self.median_nees:.1f}, {self.far_outside:.2%} far outside"
        )


def accuracy(folders: list[Path], out: Path, among_others: bool = False) -> Accuracy:
    """`among_others` says that the run had more parts than these, whose rows are to be left out."""
    truth = join([read_truth(folder / TRUTH_FILE).states for folder in folders])
    rows = read_tracks(out / "tracks.jsonl")
    truth, rows = truth[np.lexsort((truth["time_ns"], truth["object"]))], rows[rows["object"] != NO_KEY]
    rows = rows[np.isin(rows["object"], truth["object"])] if among_others else rows
    index = {stamp: place for place, stamp in enumerate(truth[["object", "time_ns"]].tolist())}
    places = np.array([index.get(stamp, -1) for stamp in rows[["object", "time_ns"]].tolist()], np.int64)
    errors = rows["state"] - truth["state"][places]
    errors_m = np.linalg.norm(errors[:, POSITION_XYZ], axis=1)
    right = (places >= 0) & (errors_m <= _nearest_m(rows, truth))
    begins = np.ones(len(truth), bool)
    begins[1:] = (np.diff(truth["object"]) != 0) | (np.diff(truth["time_ns"]) > _VISIT_GAP_NS)
    visit_of = np.cumsum(begins) - 1
    whole = np.bincount(visit_of) >= SHORTEST_VISIT
    named = np.isin(np.arange(len(whole)), visit_of[places[right]])
    visited = np.unique(truth["object"][begins][whole])
    nees = normalised_squares(errors[right], rows["covariance"][right])
    return Accuracy(
        int(whole.sum()),
        float(named[whole].mean()),
        float(np.isin(visited, rows["object"][right]).mean()),
        len(np.unique(rows["track"][~right])),
        float(np.median(errors_m[right])),
        float(np.median(nees)),
        float(np.mean(nees > NEES_ONCE_IN_A_THOUSAND)),
    )


def _nearest_m(rows: Records, truth: Records) -> np.ndarray:
    """How far each row is from the nearest object that was detected at its instant."""
    truth, nearest_m = truth[np.argsort(truth["time_ns"])], np.full(len(rows), np.inf)
    firsts, ends = (truth["time_ns"].searchsorted(rows["time_ns"], side) for side in ("left", "right"))
    for rank in range((ends - firsts).max(initial=0)):
        some = np.flatnonzero(firsts + rank < ends)
        apart = rows["state"][some, POSITION_XYZ] - truth["state"][firsts[some] + rank, POSITION_XYZ]
        nearest_m[some] = np.minimum(nearest_m[some], np.linalg.norm(apart, axis=1))
    return nearest_m
