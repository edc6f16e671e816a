"""Gives each tool the same work in turn, and scores them all alike.

Times are the CPU time of the calling thread, so Java's compiler and its garbage collector run free of charge.
"""

import json
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations, compress, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.stats import chi2

from benchmarks.measured_orbit import fitted, two_day_spans
from benchmarks.orbit_tools.work import Answer, Job
from boresight.arrays import Floats, Integers
from boresight.astro.gravity import degree_of
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, follow, trajectory
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.astro.time import DAY_NS, format_time, parse_times
from boresight.data.environment import load_environment
from boresight.files.text import read_document
from boresight.formats.ccsds.tdm import parse_tdm
from boresight.pipeline.process import process
from boresight.simulation.scoring import normalised_squares
from boresight.tracking.estimate import FORCE_COEFFICIENTS

OURS = "boresight"
FAR_OUTSIDE = chi2.ppf(0.999, ORBIT)
_HOUR_NS = DAY_NS // 24
_INSTALL = "pip install -c constraints.txt '.[bench]'"


def compare_orbit_tools(
    orbit: Path | None = None, laser: Path | None = None, nights: Path | None = None, rounds: int = 3
) -> None:
    """Print the figures for each input that is given. A peer that is missing is left out, with what to install."""
    with tempfile.TemporaryDirectory() as scratch:
        peers = {}
        for name, start in (("Orekit", _orekit), ("brahe", _brahe)):
            began = time.perf_counter()
            try:
                peers[name] = start(Path(tempfile.mkdtemp(dir=scratch)))
                print(f"{name} starts and reads its tables in {time.perf_counter() - began:.1f} s", flush=True)
            except ImportError as error:
                print(f"{name} is left out: {error}. Run {_INSTALL}")
            except _NoJava as error:
                print(f"{name} is left out: install Java 11 or later (default-jre-headless in Debian). {error}")
        for path, part in ((orbit, _day), (laser, _laser), (nights, _nights)):
            if path and peers:
                part(path, peers, rounds, Path(scratch) / "results")


class _NoJava(Exception):
    pass


def _orekit(folder: Path) -> Any:
    import orekit_jpype

    try:
        orekit_jpype.initVM()
    except (OSError, RuntimeError, ValueError) as error:
        raise _NoJava(error) from error
    from benchmarks.orbit_tools.with_orekit import Orekit

    return Orekit(folder)


def _brahe(folder: Path) -> Any:
    from benchmarks.orbit_tools.with_brahe import Brahe

    return Brahe(folder)


def _race(runs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, Any]:
    """They take turns. The first round warms up, and is told apart. Returns what each found."""
    seconds, found = {name: [] for name in runs}, {}
    for _ in range(1 + rounds):
        for name, run in runs.items():
            began = time.thread_time()
            found[name] = run()
            seconds[name].append(time.thread_time() - began)
    for name, (first_s, *later_s) in seconds.items():
        ratio = "" if name == OURS else f", {_spread(np.divide(later_s, seconds[OURS][1:]), '.1f')} times ours"
        print(f"  {name}: {np.median(later_s):.3g} s{ratio}; the first run {first_s:.3g} s", flush=True)
    return found


def _spread(values: Floats, form: str) -> str:
    return f"{np.median(values):{form}} ({np.min(values):{form}} to {np.max(values):{form}})"


def _day(path: Path, peers: dict[str, Any], rounds: int, _: Path) -> None:
    spans, environment = list(two_day_spans(path)), load_environment()
    times_ns, states = spans[0]
    start, first_ns = np.r_[states[0], FORCE_COEFFICIENTS], times_ns[0]
    degree, end_ns = degree_of(environment.gravity_for(start, DAY_NS * 1e-9)), np.array([first_ns + DAY_NS])
    for slopes in (True, False):
        print(f"A day's orbit in a {degree}x{degree} field, with{'' if slopes else 'out'} its transition matrix")
        runs = {OURS: partial(follow, start, first_ns, end_ns, environment, None if slopes else 0)}
        runs |= {name: partial(peer.follow, start, first_ns, end_ns, degree, slopes) for name, peer in peers.items()}
        found = _race(runs, rounds)
        for (one, ours), (other, theirs) in combinations(found.items(), 2) if slopes else ():
            apart_m = np.linalg.norm((ours[0] - theirs[0])[0, POSITION_XYZ])
            shares = np.linalg.norm((ours[1] - theirs[1])[0], axis=0) / np.linalg.norm(theirs[1][0], axis=0)
            matrices = f"{shares[:ORBIT].max():.4%} by the state and {shares[ORBIT:].max():.2%} by the forces"
            print(f"  {one} and {other} end {apart_m:.2f} m apart; columns of slopes differ by up to {matrices}")
    print(f"Fitted to one measured day, the error in metres at the end of the next, over {len(spans)} days")
    flights = {OURS: partial(trajectory, environment=environment)}
    for tides, (name, peer) in product((False, True), peers.items()):
        flights[name + tides * ", with tides and relativity"] = partial(_states_by, peer, degree, tides)
    errors_m = np.array([_predicted_errors_m(*span, list(flights.values())) for span in spans])
    for name, column in zip(flights, errors_m.T, strict=True):
        print(f"  {name}: {_spread(column, '.1f')}", flush=True)


def _states_by(peer: Any, degree: int, tides: bool, state: Floats, time_ns: int, times_ns: Integers) -> Floats:
    return peer.follow(state, time_ns, times_ns, degree, False, tides)[0]


def _predicted_errors_m(times_ns: Integers, states: Floats, flights: list[Callable[..., Floats]]) -> list[float]:
    """Each tool's own best fit is within metres of boresight's, so one linear step from there finds it."""
    first_ns, day, errors_m = times_ns[0], times_ns <= times_ns[0] + DAY_NS, []
    near = fitted(times_ns[day], states[day], load_environment())
    design = np.vstack(list(follow(near, first_ns, times_ns[day], load_environment())[1][:, POSITION_XYZ]))
    for fly in flights:
        misses = (states[day] - fly(near, first_ns, times_ns[day]))[:, POSITION_XYZ]
        best = near + np.linalg.lstsq(design, misses.ravel())[0]
        errors_m.append(np.linalg.norm((fly(best, first_ns, times_ns)[-1] - states[-1])[POSITION_XYZ]))
    return errors_m


def _laser(folder: Path, peers: dict[str, Any], rounds: int, out: Path) -> None:
    (*stations, cue), truth = _rows(folder / "sensors.jsonl"), _rows(folder / "truth.jsonl.gz")
    ranges = next(folder.glob("*.npt"))
    ours = partial(process, [folder / "sensors.jsonl", ranges], out, smooth=True)
    print("Laser ranges, scored over the last three hours of the truth")
    ours()
    times_ns, last_ns = _times(_rows(out / "tracks.jsonl")), _times(truth)[-1]
    job = Job(
        ranges,
        {station["sensor_id"]: station for station in stations},
        epoch_ns=_times([cue])[0],
        guess=np.r_[_states([cue])[0], FORCE_COEFFICIENTS],
        sigmas=np.repeat([cue["position_sigma_m"], cue["velocity_sigma_mps"]], 3),
        degree=20,
        tides=True,
        last_ns=times_ns[-1],
        times_ns=times_ns[(times_ns > last_ns - 3 * _HOUR_NS) & (times_ns < last_ns)],
    )
    found = _race({OURS: ours} | {name: partial(peer.laser, job) for name, peer in peers.items()}, rounds)
    _score(_our_answers(out, job) | {name: found[name] for name in peers}, job.times_ns, truth)


def _nights(folder: Path, peers: dict[str, Any], rounds: int, out: Path) -> None:
    (sensor,), sightings = _rows(folder / "sensor.jsonl"), folder / "track.tdm"
    ours = partial(process, [folder / "sensor.jsonl", sightings], out, smooth=True)
    print("A telescope's nights. The peers start from boresight's first row; boresight needs no guess")
    ours()
    rows, epoch_ns = _rows(out / "tracks.jsonl"), parse_tdm(sightings.read_bytes()).sightings[0][1].time_ns - _HOUR_NS
    times_ns, jobs = _times(rows), []
    (guess,) = trajectory(np.r_[_states(rows)[0], FORCE_COEFFICIENTS], times_ns[0], [epoch_ns], load_environment())
    start = (epoch_ns, np.r_[guess, FORCE_COEFFICIENTS], np.repeat([2e4, 2.0], 3))
    truths = [night["truth"] for night in json.loads((folder / "expected.json").read_text())["nights"]]
    for truth in truths:
        first_ns, last_ns = _times(truth)[[0, -1]]
        scored_ns = times_ns[(times_ns > first_ns) & (times_ns < last_ns)]
        jobs.append(Job(sightings, {sensor["sensor_id"]: sensor}, *start, 8, False, last_ns, scored_ns))
    found = _race({OURS: ours} | {name: partial(peer.nights, jobs[-1]) for name, peer in peers.items()}, rounds)
    for job, truth in zip(jobs, truths, strict=True):
        print(f" With the sightings up to {format_time(job.last_ns)}")
        answers = _our_answers(out, job)
        if job is not jobs[-1]:
            del answers[f"{OURS}, smoothed"]  # which has seen the later nights
        answers |= {name: found[name] if job is jobs[-1] else peer.nights(job) for name, peer in peers.items()}
        _score(answers, job.times_ns, truth)


def _our_answers(out: Path, job: Job) -> dict[str, Answer]:
    answers = {}
    for name, file in (("filtered", "tracks.jsonl"), ("smoothed", "smoothed.jsonl")):
        rows = _rows(out / file)
        rows = list(compress(rows, np.isin(_times(rows), job.times_ns)))
        answers[f"{OURS}, {name}"] = Answer(_states(rows), np.array([row["covariance"] for row in rows]))
    return answers


def _score(answers: dict[str, Answer], times_ns: Integers, truth: list[dict]) -> None:
    nodes_ns, nodes = _times(truth), _states(truth)
    true = ReferenceOrbit([(nodes_ns, nodes[:, POSITION_XYZ])]).states(times_ns)
    cubic = CubicHermiteSpline((nodes_ns - nodes_ns[0]) * 1e-9, nodes[:, POSITION_XYZ], nodes[:, VELOCITY_XYZ])
    rough = np.hstack([cubic((times_ns - nodes_ns[0]) * 1e-9, order) for order in (0, 1)])
    for name, (states, covariances) in answers.items():
        error_m = np.median(np.linalg.norm((states - true)[:, POSITION_XYZ], axis=1))
        sigma_m = np.median(np.sqrt(np.einsum("nii->n", covariances[:, POSITION_XYZ, POSITION_XYZ])))
        nees, rough_nees = (normalised_squares(states - path, covariances) for path in (true, rough))
        outside = f"{np.mean(nees > FAR_OUTSIDE):.0%} far outside ({np.mean(rough_nees > FAR_OUTSIDE):.0%} by a cubic)"
        print(
            f"  {name}: {error_m:,.2f} m off, sigma {sigma_m:,.2f} m, NEES {np.median(nees):,.1f}, {outside}",
            flush=True,
        )


def _rows(path: Path) -> list[dict]:
    return [json.loads(line) for line in read_document(path).splitlines()]


def _times(rows: list[dict]) -> Integers:
    return parse_times([row["time"] for row in rows])


def _states(rows: list[dict]) -> Floats:
    return np.array([row["position_m"] + row["velocity_mps"] for row in rows])
