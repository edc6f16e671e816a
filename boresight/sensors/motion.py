"""How any sensor's states begin and move, as its layout says.

They lie from index `first` of a filter's state. A sensor's own filter holds the first `star_size`; a track holds all.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record
from boresight.astro.camera import gimbal_matrix
from boresight.astro.vectors import Matrix, scaled
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, load, store
from boresight.covariances import flip, mirror
from boresight.records import STATE_GROUPS
from boresight.sensors.states import AZIMUTH, ELEVATION, GROUPS, POINTING, ROLL, THERMAL, Motion
from boresight.sensors.thermal import add_thermal_noise, add_thermal_prior, advance_thermal, carry_thermal_rows

NIGHT_APART_S = 4 * 3600.0
ROLL_WANDER = 1e-15  # rad^2/s

STEP = np.dtype([
    ("duration_s", "f8"),
    ("phase", "f8"),
    ("thermal", "f8", (2, 3, 3)),
    ("moving", "i8"),  # how many groups decay or turn; the arrays below are for those
    ("group", "i8", STATE_GROUPS),
    ("kept", "f8", STATE_GROUPS),
    ("turn", "f8", (STATE_GROUPS, 3, 3)),  # what a gimballed group adds to the pointing in this step
    ("axes", "f8", (3, 3)),  # from the mount's axes to azimuth, elevation and roll, after it
])  # fmt: skip
"""The transition matrix of one step."""


@compiled
def mount_to_pointing(gimbal: Floats) -> Matrix:
    """What a small turn about each of the mount's axes adds to azimuth, elevation and roll."""
    x, y, z = gimbal_matrix(gimbal[0], gimbal[1])
    return (x[1], y[1], z[1]), scaled((x[0], y[0], z[0]), -1.0), (x[2], y[2], z[2])


def prior(layout: Record, pointing: Floats, gimbal: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of the states that stars inform, before any star."""
    size, firsts, counts = int(layout["star_size"]), layout["first"].tolist(), layout["count"].tolist()
    mean, covariance = np.zeros(size), np.diag(np.repeat(layout["sigma"].astype(float) ** 2, counts)[:size])
    angles = slice(counts[POINTING])
    mean[angles] = pointing[angles]
    if counts[THERMAL]:
        add_thermal_prior(mean, covariance, firsts[POINTING], firsts[THERMAL], float(layout["sigma"][THERMAL]))
    shares = np.eye(size)
    for group in np.flatnonzero(layout["motion"] == Motion.GIMBALLED):
        shares[angles, firsts[group] : firsts[group] + 3] = mount_to_pointing(np.array(gimbal))
    return mean, shares @ covariance @ shares.T


@compiled
def plan_step(frame: Record, size: int, duration_s: float, gimbal_before: Floats, step: Record) -> None:
    """Fill a STEP that ends at `frame`, but for its thermal part, which depends on the estimate."""
    layout = frame["layout"]
    step["duration_s"], step["phase"], step["moving"] = duration_s, frame["thermal_rate"] * duration_s, 0
    for group in range(GROUPS):
        motion, rate = layout["motion"][group], np.float64(layout["decay"][group])
        still = (rate == 0.0 and motion != Motion.GIMBALLED) or (
            motion == Motion.NIGHTLY and duration_s < NIGHT_APART_S
        )
        if still or layout["first"][group] >= size:
            continue
        place, kept = step["moving"], math.exp(-rate * duration_s)
        step["group"][place], step["kept"][place], step["moving"] = group, kept, place + 1
        if motion == Motion.GIMBALLED:
            before, after = mount_to_pointing(gimbal_before), mount_to_pointing(frame["gimbal"][:])
            for row in range(3):
                for column in range(3):
                    step["axes"][row, column] = after[row][column]
                    step["turn"][place, row, column] = kept * after[row][column] - before[row][column]


@compiled
def carry_sensor_rows(matrix: Floats, first: int, columns: int, layout: Record, step: Record) -> None:
    """Multiply the sensor's rows of `matrix[:, :columns]` by the step's transition matrix."""
    if layout["count"][THERMAL]:
        carry_thermal_rows(matrix, first, first + layout["first"][THERMAL], columns, step["thermal"][:])
    for place in range(step["moving"]):
        group = step["group"][place]
        for element in range(layout["count"][group]):
            row = first + layout["first"][group] + element
            for column in range(0, columns, LANES):
                source = load(matrix, (row, column), columns)
                for axis in range(3 if layout["motion"][group] == Motion.GIMBALLED else 0):
                    turned = load(matrix, (first + axis, column), columns) + step["turn"][place, axis, element] * source
                    store(matrix, (first + axis, column), columns, turned)
                store(matrix, (row, column), columns, step["kept"][place] * source)


@compiled
def predict_sensor(
    mean: Floats,
    covariance: Floats,
    size: int,
    span: tuple[int, int],
    layout: Record,
    roughness: tuple[float, float],
    step: Record,
) -> None:
    """Take a planned step. The filter has `size` states, and the sensor's are the range `span` of them.

    `roughness` is the random walk of the pointing and of its curvature, in rad^2/s.
    """
    (first, end), duration_s = span, step["duration_s"]
    thermal = first + layout["first"][THERMAL]
    if layout["count"][THERMAL]:
        advance_thermal(mean, first, thermal, step["phase"], step["thermal"][:])
    carry_sensor_rows(covariance, first, size, layout, step)
    flip(covariance, size, first, end)
    carry_sensor_rows(covariance, first, size, layout, step)
    mirror(covariance, first, end)
    if layout["count"][THERMAL]:
        add_thermal_noise(covariance, first, thermal, duration_s, step["phase"], roughness[1])
    if layout["count"][POINTING] > ROLL:
        covariance[first + AZIMUTH, first + AZIMUTH] += roughness[0] * duration_s
        covariance[first + ELEVATION, first + ELEVATION] += roughness[0] * duration_s
        covariance[first + ROLL, first + ROLL] += max(roughness[0], ROLL_WANDER) * duration_s
    for place in range(step["moving"]):
        group, kept = step["group"][place], step["kept"][place]
        gained = np.float64(layout["sigma"][group]) ** 2 * (1.0 - kept * kept)
        for element in range(layout["count"][group]):
            state = first + layout["first"][group] + element
            covariance[state, state] += gained
            if layout["motion"][group] == Motion.GIMBALLED:
                covariance[first + element, first + element] += gained
                for axis in range(3):
                    mean[first + axis] += step["turn"][place, axis, element] * mean[state]
                    covariance[first + axis, state] += gained * step["axes"][axis, element]
                    covariance[state, first + axis] += gained * step["axes"][axis, element]
            mean[state] *= kept


def mount_shares(gimbals: Floats) -> Floats:
    """`mount_to_pointing` for each row, shape (n, 3, 3)."""
    shares = np.empty((len(gimbals), 3, 3))
    _fill_shares(np.array(gimbals), shares)
    return shares


@compiled
def _fill_shares(gimbals: Floats, shares: Floats) -> None:
    for index in range(len(gimbals)):
        for row, values in enumerate(mount_to_pointing(gimbals[index])):
            shares[index, row, 0], shares[index, row, 1], shares[index, row, 2] = values
