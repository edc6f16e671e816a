"""Burns, changes of thrust or of the air, and bias steps, as hypotheses that compete with "nothing happened".

A filter is linear in its errors, so a change of unknown size u at a given onset leaves an error E u in its state and a
trace h E u in each residual. Carrying E through the filter's own steps gives the exact likelihood of that change for
the price of three columns, where a filter of its own would cost a whole covariance (Willsky and Jones, 1976).
A burn grows in every sensor's residuals, and a step appears at once in one sensor's: their likelihoods tell them apart.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.propagation import DRAG, POSITION, STATES, THRUST, VELOCITY, radian_time
from boresight.astro.vectors import Vector, add_scaled, dot, row_of, scaled, unit, vector_of, velocity_of
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, load, store
from boresight.estimation.kalman import invert_symmetric, subtract_outer
from boresight.tracking.estimate import AIR_STEP, BIAS_STEP, BURN, MEMORY, THRUST_STEP, USUAL_DRAG, Estimate

ONSET_SPACING_S = 8.0
LONGEST_LIFE_S, LIFE_IN_GAPS = 20_000.0, 4.0
# By kind: how often each change is expected, per second, and the sizes that it may have: 1 sigma, equally likely.
RATES = (2e-5, 1e-6, 1e-4, 2e-6)
SIGMAS = np.array([
    (30.0, 5.0, 1.0, 0.3, 0.1, 0.03),  # m/s on each axis
    (3e-3, 5e-4, 1.5e-4, 4e-5, 1e-5, 3e-6),  # m/s^2
    (3e-3, 1e-3, 3e-4, 1e-4, 4e-5, 4e-5),  # radians on each axis
    (4.0, 2.0, 2.0, 1.0, 1.0, 0.5),  # as a share of the drag
])  # fmt: skip
UNWATCHED_SHARE = 0.05  # an object is more often watched because it is about to burn
NEGLIGIBLE_FIT = 8.0  # a change that explains less chi-square than this has no chance against its prior
STEP_LIFE_S = 300.0
STOP_SHARE = 2.0  # an engine that runs is likelier to stop than to change to any other thrust
LASTING_AIR_SHARE, LEAST_AIR_STEP = 0.3, -1.5  # a step much below -1 would make the air push


@compiled
def _open(estimate: Estimate, index: int, first: int, span_s: float, expected: float) -> None:
    """Begin a change now, with a unit effect on each of three states from `first` on."""
    change, effects = estimate.changes[index], estimate.effects
    change.onset_ns, change.span_s, change.expected = estimate.book[0].time_ns, span_s, expected
    change.probability = change.unseen_s = change.thrust = 0.0
    for axis in range(3):
        change.evidence[axis] = change.applied[axis] = 0.0
        for other in range(3):
            change.information[axis, other] = 0.0
        for row in range(len(effects)):
            effects[row, 3 * index + axis] = 1.0 if row == first + axis else 0.0


@compiled
def _aim_thrust(estimate: Estimate, index: int, state: Floats) -> None:
    """A step of thrust, and the first two terms of what a later onset would change."""
    change, effects, column = estimate.changes[index], estimate.effects, 3 * index
    if estimate.book[0].thrusting:
        change.thrust, change.thrust_sigma = estimate.mean[THRUST], math.sqrt(estimate.covariance[THRUST, THRUST])
    forward, outward, rate = unit(velocity_of(state)), unit(vector_of(state)), 1.0 / radian_time(state)
    effects[THRUST, column] = 1.0
    for axis in range(3):
        effects[VELOCITY + axis, column], effects[VELOCITY + axis, column + 1] = 0.0, forward[axis]
        effects[POSITION + axis, column + 2], effects[VELOCITY + axis, column + 2] = forward[axis], rate * outward[axis]


@compiled
def _aim_air(effects: Floats, column: int, mean: Floats) -> None:
    """A step of the drag that fades, as a storm's does, and one that lasts. The third column is idle."""
    drag = max(mean[DRAG], abs(mean[USUAL_DRAG]))
    for axis in range(3):
        effects[VELOCITY + axis, column + axis] = 0.0
    effects[DRAG, column] = drag
    effects[DRAG, column + 1] = effects[USUAL_DRAG, column + 1] = LASTING_AIR_SHARE * drag


@compiled
def _onset_before(changes: Records, kind: int, time_ns: int) -> int:
    """The change of this kind with the latest onset before `time_ns`, or -1."""
    found = -1
    for index in range(len(changes)):
        change = changes[index]
        earlier = change.kind == kind and change.span_s > 0.0 and change.onset_ns < time_ns
        if earlier and (found < 0 or change.onset_ns > changes[found].onset_ns):
            found = index
    return found


@compiled
def _make_way(changes: Records, kind: int, book: Record, life_s: float) -> int:
    """Free a change of this kind, and hand its span to the one before it. -1 if there is none of the kind.

    Onsets are thinned as they age, so that their spacing stays a steady share of their age: a small burn takes long to
    show, and its time then matters less. Within a gap, burns are all equally unseen. Thrust is slow to show, so
    even a large one may hide just before a visit, and those onsets are kept the closest.
    """
    spare, heir, least_loss = -1, -1, math.inf
    for index in range(len(changes)):
        change = changes[index]
        age_s = (book.time_ns - change.onset_ns) * 1e-9
        if change.kind != kind:
            continue
        if change.span_s == 0.0 or age_s > life_s:
            return index
        older = _onset_before(changes, kind, change.onset_ns)
        if older >= 0:
            scale_s = age_s + 0.5 * book.gap_s
            if kind == THRUST_STEP and book.gap_s > 0.0:
                seen_for = max(age_s - change.unseen_s, 0.0) / book.gap_s
                scale_s = (change.unseen_s + 0.1 * book.gap_s) * (1.0 + seen_for**2)
            loss = (change.span_s + changes[older].span_s) / scale_s + 100.0 * change.probability
            if loss < least_loss:
                spare, heir, least_loss = index, older, loss
    if heir >= 0:
        changes[heir].span_s += changes[spare].span_s
        changes[heir].expected += changes[spare].expected
    return spare


@compiled
def cover_with_onsets(estimate: Estimate, state: Floats, duration_s: float, unseen_s: float) -> None:
    """See that some burn, some change of thrust and some change of the air stand for the coming `duration_s`."""
    book, changes = estimate.book[0], estimate.changes
    life_s = max(min(math.pi * radian_time(state), LONGEST_LIFE_S), LIFE_IN_GAPS * book.gap_s)
    for kind in (BURN, THRUST_STEP, AIR_STEP):
        if kind == AIR_STEP and book.gap_s == 0.0:
            break  # the air takes hours to show
        rate = RATES[BURN if book.thrusting else kind] * (UNWATCHED_SHARE if book.bent else 1.0)
        rate = RATES[AIR_STEP] if kind == AIR_STEP else rate
        newest = _onset_before(changes, kind, book.time_ns + 1)
        spacing_s = max(ONSET_SPACING_S if kind == BURN else 0.1 * radian_time(state), 0.02 * book.gap_s * book.bent)
        if newest >= 0 and changes[newest].span_s < spacing_s:
            changes[newest].span_s += duration_s
            changes[newest].expected += rate * duration_s
            continue
        spare = _make_way(changes, kind, book, life_s)
        if spare >= 0:
            _open(estimate, spare, VELOCITY, duration_s, rate * duration_s)
            changes[spare].unseen_s = unseen_s
            if kind == THRUST_STEP:
                _aim_thrust(estimate, spare, state)
            elif kind == AIR_STEP:
                _aim_air(estimate.effects, 3 * spare, estimate.mean)


@compiled
def suspect_step(estimate: Estimate, slot: Record, time_ns: int, span_s: float) -> None:
    """Add a step in this slot's pointing, in place of the least likely step."""
    changes, spare, least = estimate.changes, 0, math.inf
    for index in range(len(changes)):
        age_s = (time_ns - changes[index].onset_ns) * 1e-9
        # The young are spared, as they have had no time to gather evidence.
        worth = -1.0 if changes[index].span_s == 0.0 else changes[index].probability + 1e-4 / (1.0 + age_s)
        if changes[index].kind == BIAS_STEP and worth < least:
            spare, least = index, worth
    _open(estimate, spare, slot.first, span_s, RATES[BIAS_STEP] * span_s)
    changes[spare].sensor = slot.sensor


@compiled
def applied_effect(changes: Records, effects: Floats) -> float:
    """How far the changes that the mean includes have moved a state, or a measurement, whose `effects` these are."""
    total = 0.0
    for index in range(len(changes)):
        for axis in range(3):
            total += effects[3 * index + axis] * changes[index].applied[axis]
    return total


@compiled
def note_residual(
    changes: Records, effects: Floats, size: int, traces: Floats, spread: Floats, residual: float, deviation: float
) -> None:
    """Follow one `kalman.update`. `traces` is h E, and the rest is what that update took and gave."""
    residual += applied_effect(changes, traces)
    for column in range(0, len(traces), LANES):
        store(traces, (column,), len(traces), load(traces, (column,), len(traces)) * (1.0 / deviation))
    subtract_outer(effects, size, len(traces), spread, traces)
    for index in range(len(changes)):
        change, (x, y, z) = changes[index], (traces[3 * index], traces[3 * index + 1], traces[3 * index + 2])
        for axis, trace in enumerate((x, y, z)):
            change.evidence[axis] += trace * (residual / deviation)
        information = change.information
        information[0, 0], information[0, 1] = information[0, 0] + x * x, information[0, 1] + x * y
        information[0, 2], information[1, 1] = information[0, 2] + x * z, information[1, 1] + y * y
        information[1, 2], information[2, 2] = information[1, 2] + y * z, information[2, 2] + z * z


@compiled
def _join_steps(changes: Records) -> tuple[float, int]:
    """Give each sensor's likeliest step the log odds of all of them together. Returns those, and how many there are.

    Satellites in one orbit meet the same shocks, and two steps at once would otherwise be taken for a burn. Each shows
    in its own sensor's residuals, so their log odds add up, near enough.
    """
    joint, members, chosen = 0.0, 0, 0
    for index in range(len(changes)):
        step = changes[index]
        leads = step.kind == BIAS_STEP and step.probability > 0.0
        for other in range(len(changes) if leads else 0):
            rival = changes[other]
            leads &= not (
                rival.kind == BIAS_STEP and rival.sensor == step.sensor and rival.probability > step.probability
            )
        if leads:
            joint, members, chosen = joint + step.probability, members + 1, chosen | 1 << index
    for index in range(min(len(changes), 62) if chosen else 0):
        if chosen >> index & 1:
            changes[index].probability = joint
    return joint, members


@compiled
def _try_size(change: Record, centre: float, sigmas: Vector, share: float, best: float, scratch: Floats) -> float:
    """The log odds of a size u ~ N(m, S), where m is `centre` on the first axis. Keeps the size if they beat `best`.

    With e = d - J m and C = (J + S^-1)^-1, u = m + C e, and the likelihood ratio is
    exp(m' (d + e) / 2 + e' C e / 2) / sqrt(det(I + S J)).
    """
    for axis in range(3):
        for other in range(axis, 3):
            scratch[axis, other] = change.information[axis, other]
        scratch[axis, axis] += 1.0 / sigmas[axis] ** 2 + 1e-13 * change.information[axis, axis]
    left = add_scaled(vector_of(change.evidence), row_of(change.information, 0), -centre)
    determinant, fit = invert_symmetric(scratch, scratch), centre * (change.evidence[0] + left[0])
    for axis in range(3):
        fit += left[axis] * dot(row_of(scratch, axis), left)
    if not fit > NEGLIGIBLE_FIT:
        return -math.inf
    volume = math.sqrt(determinant) * sigmas[0] * sigmas[1] * sigmas[2]
    log_odds = 0.5 * fit + math.log(share * change.expected / volume)
    if log_odds > best:
        for axis in range(3):
            change.size[axis] = dot(row_of(scratch, axis), left)
            for other in range(3):
                change.covariance[axis, other] = scratch[axis, other]
        change.size[0] += centre
    return log_odds


@compiled
def _weigh_change(change: Record, scratch: Floats) -> float:
    """Find the size that explains the residuals best. Returns its log odds against "nothing happened"."""
    best, scales = -math.inf, (1.0, 1.0, 1.0)
    if change.kind == THRUST_STEP:
        scales = (1.0, 0.6 * change.span_s, 0.22 * change.span_s**2)
    for sigma in SIGMAS[change.kind]:
        log_odds = _try_size(change, 0.0, scaled(scales, sigma), 2.0 / SIGMAS.shape[1], best, scratch)
        if log_odds == -math.inf:
            break  # a narrower prior fits no better
        best = max(best, log_odds)
    if change.thrust != 0.0:
        sigmas = change.thrust_sigma, abs(change.thrust) * scales[1], abs(change.thrust) * scales[2]
        best = max(best, _try_size(change, -change.thrust, sigmas, STOP_SHARE, best, scratch))
    return -math.inf if change.kind == AIR_STEP and change.size[0] < LEAST_AIR_STEP else best


@compiled
def weigh(changes: Records, time_ns: int, scratch: Floats) -> float:
    """Give each change its probability, size and covariance. Returns the probability that any of them happened."""
    best = 0.0  # the greatest log odds; those of "nothing happened" are 0
    for index in range(len(changes)):
        change = changes[index]
        if change.kind == BIAS_STEP and (time_ns - change.onset_ns) * 1e-9 > STEP_LIFE_S:
            change.span_s = 0.0
        # It holds the log odds until they are normalised.
        change.probability = (
            _weigh_change(change, scratch) if change.span_s > 0.0 and change.kind != MEMORY else -math.inf
        )
        best = max(best, change.probability)
    joint, members = _join_steps(changes)
    best = max(best, joint)
    total = -(members - 1) * math.exp(joint - best) if members > 1 else 0.0  # they are one hypothesis
    for index in range(len(changes)):
        log_odds = changes[index].probability
        changes[index].probability = math.exp(log_odds - best) if log_odds > best - 30.0 else 0.0
        total += changes[index].probability
    whole = total + math.exp(-best)
    for index in range(len(changes)):
        changes[index].probability /= whole
    return total / whole


@compiled
def object_probability(changes: Records) -> float:
    """That the object has burnt, or changed its thrust."""
    total = 0.0
    for index in range(len(changes)):
        total += changes[index].probability if changes[index].kind in (BURN, THRUST_STEP) else 0.0
    return total


@compiled
def step_probability(changes: Records, sensor: int) -> float:
    total = 0.0
    for index in range(len(changes)):
        total += (
            changes[index].probability if changes[index].kind == BIAS_STEP and changes[index].sensor == sensor else 0.0
        )
    return total


@compiled
def _likely_effect(changes: Records, effects: Floats) -> float:
    total = 0.0
    for index in range(len(changes)):
        for axis in range(3):
            total += changes[index].probability * effects[3 * index + axis] * changes[index].size[axis]
    return total


@compiled
def recentre(estimate: Estimate) -> None:
    """While a change is likely among visits, keep the mean at that of the mixture, and otherwise at "nothing happened".

    Between visits a change takes the object, and with it the sensors' states, too far from that to linearise there.
    """
    book, changes = estimate.book[0], estimate.changes
    was_recentred, book.recentred = book.recentred, book.gap_s > 0.0 and book.change_probability > 0.5
    if not (was_recentred or book.recentred):
        return
    for row in range(book.size):
        effects = estimate.effects[row]
        estimate.mean[row] += book.recentred * _likely_effect(changes, effects) - applied_effect(changes, effects)
    for index in range(len(changes)):
        for axis in range(3):
            changes[index].applied[axis] = book.recentred * changes[index].probability * changes[index].size[axis]


def believed_state(estimate: Estimate) -> Floats:
    """The object's state in the mixture of all hypotheses, as far as the propagator needs it."""
    changes = estimate.changes
    return _shifted(estimate, changes["probability"][:, None] * changes["size"])


def unchanged_state(estimate: Estimate) -> Floats:
    """The same, if nothing happened."""
    return _shifted(estimate, 0.0)


def _shifted(estimate: Estimate, sizes: Floats | float) -> Floats:
    shift = (sizes - estimate.changes["applied"]).ravel()
    return estimate.mean[:STATES] + estimate.effects[:STATES, : len(shift)] @ shift


@compiled
def _allow_for_onset(change: Record, turn_rate: float, covariance: Floats) -> None:
    """The true onset lies between those that are held, and a real burn takes time, which shows if it is watched."""
    span_s, size = max(change.span_s, ONSET_SPACING_S), change.size
    square = change.probability * (size[0] ** 2 + size[1] ** 2 + size[2] ** 2)
    speed_share = min(0.15, 0.25 * span_s * turn_rate) if change.unseen_s else 0.15
    if change.kind == THRUST_STEP and change.unseen_s:  # its three sizes have taken up all but the third order
        square = change.probability * (size[0] * span_s * speed_share) ** 2
    elif change.kind == THRUST_STEP:
        covariance[THRUST, THRUST] += change.probability * (0.05 * size[0]) ** 2
        square = change.probability * (0.3 * size[0] * span_s) ** 2
    for axis in range(3):
        covariance[POSITION + axis, POSITION + axis] += square * (0.25 * span_s) ** 2
        covariance[VELOCITY + axis, VELOCITY + axis] += square * speed_share**2


@compiled
def mix(changes: Records, effects: Floats, size: int, mean: Floats, covariance: Floats, scratch: Floats) -> None:
    """Turn the first `size` states of `mean` and `covariance` into the moments of the mixture of all hypotheses."""
    shift, error, unchanged = scratch[0], scratch[1], 1.0
    for row in range(size):
        shift[row] = _likely_effect(changes, effects[row])
        mean[row] += shift[row] - applied_effect(changes, effects[row])
    for index in range(len(changes)):
        change, first = changes[index], 3 * index
        if change.probability == 0.0:
            continue
        unchanged -= change.probability
        for row in range(size):
            error[row] = -shift[row]
            for axis in range(3):
                error[row] += effects[row, first + axis] * change.size[axis]
        for row in range(size):
            for column in range(row + 1):
                total = error[row] * error[column]
                for axis in range(3):
                    for other in range(3):
                        spread = change.covariance[axis, other] * effects[column, first + other]
                        total += effects[row, first + axis] * spread
                covariance[row, column] += change.probability * total
        if change.kind in (BURN, THRUST_STEP):
            _allow_for_onset(change, 1.0 / radian_time(mean), covariance)
    for row in range(size):
        for column in range(row + 1):
            covariance[row, column] += max(unchanged, 0.0) * shift[row] * shift[column]
            covariance[column, row] = covariance[row, column]
