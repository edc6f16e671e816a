"""The plan against taking the visible objects in turn, in closed loop.

    python -m benchmarks.tasking [--draws 4] [--objects 200] [--days 3]

To be cheap it leaves out images, star matching and association: a look that holds the object gives two noisy angles at
each end of the visit, straight to the tracker's own prediction and update. The tracker's gravity has degree 8,
and the truth's degree 20.

The fields are 0.5 degrees wide, a look takes 60 s, and a plan is made every three hours. A quarter of the objects are
low, a tenth start from rough orbits, and a tenth burn 0.1 m/s unannounced. One is lost if it ends half a field off.
"""

import argparse
import math
import time

import numpy as np

from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.propagation import DRAG, ORBIT, trajectory
from boresight.astro.time import parse_time
from boresight.data.environment import load_environment
from boresight.estimation.kalman import update
from boresight.records import SECOND_NS, TRACK_ROW, key_of
from boresight.tasking.observers import observers_of
from boresight.tasking.outlook import Lookout
from boresight.tasking.scheduling import Scheduler
from boresight.tasking.targets import Concerns, Targets
from boresight.tracking.estimate import OBJECT_STATES, first_estimate
from boresight.tracking.filter import moment, predict

START_NS, HOUR_NS = parse_time("2026-03-14T00:00:00Z"), 3600 * SECOND_NS
ROUND_NS = 3 * HOUR_NS
FIELD_RAD, NOISE_RAD = math.radians(0.5), 1e-5
LIMITS = {"slew_rate_radps": math.radians(0.5), "settle_s": 20.0, "visit_s": 60.0}
LOW_SHARE, BURNING_SHARE, BURN_MPS = 0.25, 0.1, 0.1
SURPRISE = 30.0  # a sighting's normalised square, beyond which the tracker allows for a burn


class InTurn(Scheduler):
    """Whichever visible object has waited longest for a look."""

    def merits(self, observer, options):
        tried_ns = np.array([self.tried_ns.get(self.targets[index].track_id, 0) for index in options.targets])
        return (self.times_ns[-1] - np.maximum(self.seen_ns[options.targets], tried_ns)) / SECOND_NS


class NearbyInTurn(InTurn):
    """The same, for each second that the look and its slew take."""

    def merits(self, observer, options):
        waited_s = super().merits(observer, options) - (self.times_ns[-1] - self.times_ns[options.nodes]) / SECOND_NS
        return waited_s / options.steps


POLICIES = {"plan": Scheduler, "in turn": InTurn, "in turn, short slews first": NearbyInTurn}


def circular(height_m, inclination_rad, random):
    radius, (node, phase) = EARTH_RADIUS_M + height_m, random.uniform(0, math.tau, 2)
    first = np.array([math.cos(node), math.sin(node), 0.0])
    second = np.append(math.cos(inclination_rad) * np.array([-first[1], first[0]]), math.sin(inclination_rad))
    outward, onward = (math.cos(angle) * first + math.sin(angle) * second for angle in (phase, phase + math.pi / 2))
    return np.append(radius * outward, math.sqrt(EARTH_GM / radius) * onward)


class Body:
    """An object as it truly flies, and its track."""

    def __init__(self, name, random, rounds, environment):
        self.name, self.environment, self.world, self.random = name, environment, load_environment(20), random
        low = random.random() < LOW_SHARE
        height_m = random.uniform(400e3, 1000e3) if low else random.uniform(19_000e3, 36_000e3)
        orbit = circular(height_m, random.uniform(0.5, 1.7) if low else random.uniform(0, 1.1), random)
        self.state = np.append(orbit, 0.015 * np.exp(0.4 * random.normal(size=2)))
        self.drags = self.state[DRAG] * np.exp(0.15 * random.normal(size=rounds))
        self.burn_round = random.integers(rounds) if random.random() < BURNING_SHARE else -1
        rough = random.random() < 0.1  # newly found
        sigmas = np.repeat([300.0, 0.3 if low else 1.0] if rough else [30.0, 0.01], 3)
        self.estimate = first_estimate(START_NS, orbit + sigmas * random.normal(size=ORBIT), np.diag(sigmas**2))
        self.events = [{"kind": "track_confirmed", "time_ns": START_NS, "track_id": name}] * rough
        self.time_ns, self.missed_ns, self.row = START_NS, [], self._row()

    def begin_round(self, number):
        self.state[DRAG] = self.drags[number]
        if number == self.burn_round:
            self.state[3:ORBIT] *= 1.0 + BURN_MPS / math.hypot(*self.state[3:ORBIT])

    def fly_to(self, time_ns):
        self.state[:ORBIT] = trajectory(self.state, self.time_ns, np.array([time_ns]), self.world)[0]
        self.time_ns = time_ns

    def be_looked_at(self, look):
        self.fly_to(look.start_ns)
        camera = look.state[:3] - look.offset
        if angle(self.state[:3] - camera, look.offset) > FIELD_RAD / 2:
            self.missed_ns.append(look.start_ns)
            return
        before, frame = self.estimate.copy(), look.observer.frame
        times_ns = look.start_ns + np.array([0, round(LIMITS["visit_s"]) * SECOND_NS])
        own = np.array([*frame["position_m"], *frame["velocity_mps"]])
        cameras = trajectory(own, frame["time_ns"], times_ns, self.environment)[:, :3]
        truths = trajectory(self.state, self.time_ns, times_ns, self.world)[:, :3]
        if self._take_in(times_ns, cameras, truths) > SURPRISE:
            self.estimate = before
            before.covariance[3:ORBIT, 3:ORBIT] += BURN_MPS**2 * np.eye(3)
            self._take_in(times_ns, cameras, truths)
            self.events.append({"kind": "track_manoeuvred", "time_ns": look.start_ns, "track_id": self.name})
        self.row = self._row()

    def _take_in(self, times_ns, cameras, truths):
        estimate, square = self.estimate, 0.0
        for time_ns, camera, truth in zip(times_ns.tolist(), cameras, truths, strict=True):
            predict(estimate, moment(time_ns), self.environment)
            range_m = math.dist(truth, camera)
            seen = (truth - camera) / range_m + NOISE_RAD * self.random.normal(size=3)
            for across in np.linalg.svd(seen[None])[2][1:]:
                row = across / (math.dist(estimate.mean[:3], camera) * NOISE_RAD)
                residual, spread = -row @ (estimate.mean[:3] - camera), np.empty(OBJECT_STATES)
                deviation = update(
                    estimate.mean, estimate.covariance, OBJECT_STATES, np.arange(3), row, residual, spread
                )
                square += (residual / deviation) ** 2
        return square

    def _row(self):
        row, estimate = np.zeros(1, TRACK_ROW), self.estimate
        row["track"], row["time_ns"] = key_of(self.name), estimate.time_ns
        row["state"], row["forces"] = estimate.mean[:ORBIT], estimate.mean[ORBIT:]
        row["covariance"] = estimate.covariance[:ORBIT, :ORBIT]
        row["force_root"] = np.linalg.cholesky(estimate.covariance + 1e-30 * np.eye(OBJECT_STATES))[ORBIT:]
        return row


def angle(one, other):
    return math.atan2(np.linalg.norm(np.cross(one, other)), one @ other)


def camera_report(name, state, time_ns, pointing):
    description = {"sensor_id": name, "noise_rad": NOISE_RAD, "width_px": 1024, "height_px": 1024, "tasking": LIMITS}
    frame = {"time_ns": time_ns, "position_m": state[:3], "velocity_mps": state[3:], "boresight": pointing}
    return {"description": description | {"focal_length_px": 512 / math.tan(FIELD_RAD / 2)}, "frame": frame}


def closed_loop(policy, seed, count, rounds):
    """How many objects end outside the field at their usual range, the worst and the median error, and the looks."""
    environment, random = load_environment(8), np.random.default_rng(seed)
    cameras = {f"camera-{number}": circular(1300e3, 1.75, random) for number in (1, 2)}
    bodies = {f"{n}": Body(f"{n}", np.random.default_rng([seed, n]), rounds, environment) for n in range(count)}
    names, targets, pointings, tried_ns, taken = {key_of(name): name for name in bodies}, Targets(), {}, {}, 0
    for number in range(rounds + 1):
        now_ns = START_NS + number * ROUND_NS
        reports = {name: camera_report(name, state, now_ns, pointings.get(name)) for name, state in cameras.items()}
        observers, _ = observers_of(reports, now_ns)
        concerns = Concerns(
            [event for body in bodies.values() for event in body.events],
            looks_ns={name: body.missed_ns for name, body in bodies.items()},
        )
        rows = np.concatenate([body.row for body in bodies.values()])
        lookout = Lookout(observers, now_ns, 86_400.0, environment)
        outlooks = [lookout.outlook(target) for target in targets.of(rows, names, concerns, now_ns, environment)]
        if number == rounds:
            break
        scheduler = policy(outlooks, observers, now_ns, ROUND_NS / SECOND_NS, environment)
        scheduler.tried_ns = tried_ns
        for body in bodies.values():
            body.begin_round(number)
        for look in scheduler.looks():
            bodies[look.target.track_id].be_looked_at(look)
            pointings[look.observer.sensor_id], tried_ns[look.target.track_id] = look.offset, look.start_ns
            taken += 1
        for body in bodies.values():
            body.fly_to(now_ns + ROUND_NS)
        for name, state in cameras.items():
            cameras[name] = trajectory(state, now_ns, np.array([now_ns + ROUND_NS]), environment)[0]
    errors_m = np.array(
        [math.dist(one.target.forecast.state[:3], bodies[one.target.track_id].state[:3]) for one in outlooks]
    )
    reaches_m = np.array([one.widest.reach_m if one.widest else math.inf for one in outlooks])
    return int(np.sum(errors_m > reaches_m)), errors_m.max(), np.median(errors_m), taken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, usual in (("draws", 4), ("objects", 200), ("days", 3), ("first-seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=usual)
    given = parser.parse_args()
    print(
        "| Draw | Policy | Lost | Worst error, km | Median error, m | Looks | CPU, s |\n|---|---|---|---|---|---|---|"
    )
    for seed in range(given.first_seed, given.first_seed + given.draws):
        for name, policy in POLICIES.items():
            began = time.process_time()
            lost, worst_m, median_m, looks = closed_loop(
                policy, seed, given.objects, given.days * 24 * HOUR_NS // ROUND_NS
            )
            spent_s = time.process_time() - began
            print(
                f"| {seed} | {name} | {lost} | {worst_m / 1e3:.1f} | {median_m:.0f} | {looks} | {spent_s:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
