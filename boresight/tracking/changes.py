"""Burns and bias steps, as hypotheses that compete with "nothing happened".

A filter is linear in its errors, so a change of unknown size u at a given onset leaves an error E u in its state and a
trace h E u in each residual. Carrying E through the filter's own steps gives the exact likelihood of that change for
the price of three columns, where a filter of its own would cost a whole covariance (Willsky and Jones, 1976).
A burn grows in every sensor's residuals, and a step appears at once in one sensor's: their likelihoods tell them apart.
"""

import math

from boresight.arrays import Floats, Records
from boresight.astro.propagation import STATES
from boresight.compiled import compiled
from boresight.tracking.estimate import BURN, BURN_ONSETS, SLOT_STATES
from boresight.tracking.kalman import invert_symmetric

ONSET_SPACING_S = 8.0
# How often each change is expected, per second, and the sizes that it may have: 1 sigma per axis, equally likely.
BURN_RATE, BURN_SIGMAS_MPS = 2e-5, (30.0, 1.0, 0.1)
STEP_RATE, STEP_SIGMAS_RAD = 1e-4, (3e-3, 3e-4, 4e-5)
NEGLIGIBLE_FIT = 8.0  # a change that explains less chi-square than this has no chance against its prior
STEP_LIFE_S = 300.0


@compiled
def _open(changes: Records, effects: Floats, index: int, time_ns: int, span_s: float, slot: int) -> None:
    change = changes[index]
    change.onset_ns, change.span_s, change.slot, change.probability = time_ns, span_s, slot, 0.0
    first = 3 if slot == BURN else STATES + SLOT_STATES * slot
    for axis in range(3):
        change.evidence[axis] = 0.0
        for other in range(3):
            change.information[axis, other] = 0.0
        for row in range(len(effects)):
            effects[row, 3 * index + axis] = 1.0 if row == first + axis else 0.0


@compiled
def _burn_before(changes: Records, time_ns: int) -> int:
    """The burn with the latest onset before `time_ns`, or -1."""
    found = -1
    for index in range(BURN_ONSETS):
        onset_ns = changes[index].onset_ns
        if changes[index].span_s > 0.0 and onset_ns < time_ns and (found < 0 or onset_ns > changes[found].onset_ns):
            found = index
    return found


@compiled
def cover_with_burn(changes: Records, effects: Floats, time_ns: int, duration_s: float, life_s: float) -> None:
    """See that some burn stands for the coming `duration_s`.

    Onsets are thinned as they age, so that their spacing stays a steady share of their age: a small burn takes long to
    show, and its time then matters less.
    """
    newest = _burn_before(changes, time_ns + 1)
    if newest >= 0 and changes[newest].span_s < ONSET_SPACING_S:
        changes[newest].span_s += duration_s
        return
    spare, heir, least_loss = 0, -1, math.inf
    for index in range(BURN_ONSETS):
        change = changes[index]
        age_s = (time_ns - change.onset_ns) * 1e-9
        if change.span_s == 0.0 or age_s > life_s:
            spare, heir = index, -1
            break
        older = _burn_before(changes, change.onset_ns)
        if older >= 0:
            loss = (change.span_s + changes[older].span_s) / age_s + 100.0 * change.probability
            if loss < least_loss:
                spare, heir, least_loss = index, older, loss
    if heir >= 0:
        changes[heir].span_s += changes[spare].span_s
    _open(changes, effects, spare, time_ns, duration_s, BURN)


@compiled
def suspect_step(changes: Records, effects: Floats, time_ns: int, span_s: float, slot: int) -> None:
    """Add a step in this slot's bias, in place of the least likely step."""
    spare, least = BURN_ONSETS, math.inf
    for index in range(BURN_ONSETS, len(changes)):
        age_s = (time_ns - changes[index].onset_ns) * 1e-9
        # The young are spared, as they have had no time to gather evidence.
        worth = -1.0 if changes[index].span_s == 0.0 else changes[index].probability + 1e-4 / (1.0 + age_s)
        if worth < least:
            spare, least = index, worth
    _open(changes, effects, spare, time_ns, span_s, slot)


@compiled
def note_residual(
    changes: Records, effects: Floats, size: int, traces: Floats, spread: Floats, residual: float, deviation: float
) -> None:
    """Follow one `kalman.update`. `traces` is h E, and the rest is what that update took and gave."""
    for column in range(len(traces)):
        traces[column] /= deviation
    for row in range(size):
        share = spread[row]
        for column in range(len(traces)):
            effects[row, column] -= share * traces[column]
    for index in range(len(changes)):
        change = changes[index]
        for axis in range(3):
            change.evidence[axis] += traces[3 * index + axis] * residual / deviation
            for other in range(axis, 3):
                change.information[axis, other] += traces[3 * index + axis] * traces[3 * index + other]


@compiled
def _join_steps(changes: Records) -> tuple[float, int]:
    """Give each sensor's likeliest step the log odds of all of them together. Returns those, and how many there are.

    Satellites in one orbit meet the same shocks, and two steps at once would otherwise be taken for a burn. Each shows
    in its own sensor's residuals, so their log odds add up, near enough.
    """
    joint, members, chosen = 0.0, 0, 0
    for index in range(BURN_ONSETS, len(changes)):
        leads = changes[index].probability > 0.0
        for other in range(BURN_ONSETS, len(changes)):
            if changes[other].slot == changes[index].slot and changes[other].probability > changes[index].probability:
                leads = False
        if leads:
            joint, members, chosen = joint + changes[index].probability, members + 1, chosen | 1 << index
    for index in range(BURN_ONSETS, len(changes)):
        if chosen >> index & 1:
            changes[index].probability = joint
    return joint, members


@compiled
def weigh(changes: Records, time_ns: int, scratch: Floats) -> float:
    """Give each change its probability, size and covariance. Returns the probability that any of them happened."""
    best = 0.0  # the greatest log odds; those of "nothing happened" are 0
    for index in range(len(changes)):
        change = changes[index]
        change.probability = -math.inf  # holds the log odds until they are normalised
        if change.slot != BURN and (time_ns - change.onset_ns) * 1e-9 > STEP_LIFE_S:
            change.span_s = 0.0
        if change.span_s == 0.0:
            continue
        rate, sigmas = (BURN_RATE, BURN_SIGMAS_MPS) if change.slot == BURN else (STEP_RATE, STEP_SIGMAS_RAD)
        for sigma in sigmas:
            # With u ~ N(0, sigma^2): C = (J + I / sigma^2)^-1, u = C d, and the likelihood ratio is
            # exp(d' C d / 2) / sqrt(det(I + sigma^2 J)).
            for axis in range(3):
                for other in range(axis, 3):
                    scratch[axis, other] = change.information[axis, other]
                scratch[axis, axis] += 1.0 / sigma**2 + 1e-13 * change.information[axis, axis]
            determinant, fit = invert_symmetric(scratch, scratch), 0.0
            for axis in range(3):
                for other in range(3):
                    fit += change.evidence[axis] * scratch[axis, other] * change.evidence[other]
            if not fit > NEGLIGIBLE_FIT:
                break  # a narrower prior fits no better
            log_odds = 0.5 * fit + math.log(rate * change.span_s / len(sigmas) / math.sqrt(determinant * sigma**6))
            if log_odds > change.probability:
                change.probability, best = log_odds, max(best, log_odds)
                for axis in range(3):
                    change.size[axis] = 0.0
                    for other in range(3):
                        change.covariance[axis, other] = scratch[axis, other]
                        change.size[axis] += scratch[axis, other] * change.evidence[other]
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
def probability_in(changes: Records, slot: int) -> float:
    """The probability of a step in this slot, or of a burn."""
    total = 0.0
    for index in range(len(changes)):
        if changes[index].slot == slot:
            total += changes[index].probability
    return total


@compiled
def mix(changes: Records, effects: Floats, size: int, mean: Floats, covariance: Floats, scratch: Floats) -> None:
    """Turn the first `size` states of `mean` and `covariance` into the moments of the mixture of all hypotheses."""
    shift, error, unchanged = scratch[0], scratch[1], 1.0
    for row in range(size):
        shift[row] = 0.0
        for index in range(len(changes)):
            for axis in range(3):
                shift[row] += changes[index].probability * effects[row, 3 * index + axis] * changes[index].size[axis]
        mean[row] += shift[row]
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
        if change.slot == BURN:
            # The true onset lies between those that are held, and a real burn takes time.
            square = change.probability * (change.size[0] ** 2 + change.size[1] ** 2 + change.size[2] ** 2)
            for axis in range(3):
                covariance[axis, axis] += square * (0.25 * max(change.span_s, ONSET_SPACING_S)) ** 2
                covariance[3 + axis, 3 + axis] += square * 0.15**2
    for row in range(size):
        for column in range(row + 1):
            covariance[row, column] += max(unchanged, 0.0) * shift[row] * shift[column]
            covariance[column, row] = covariance[row, column]
