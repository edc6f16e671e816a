"""What the matched stars' residuals show: the real centroid noise, and any pattern across the image."""

import math

from boresight.arrays import Record, Records
from boresight.compiled import compiled
from boresight.estimation.kalman import widen
from boresight.stars.bank import MEMBERS
from boresight.stars.layouts import CELLS

NOISE_MEMORY, CELL_MEMORY = 4000.0, 400.0  # degrees of freedom; stars
FEWEST_DEGREES, SURE_SIGMAS = 12.0, 4.0
OUTGROWN = 1.2


@compiled
def learn_residuals(sensor: Record, fit: Record, scene: Record, spots: Records) -> None:
    """The noise is the residuals' square over the freedom that the fit left them (Förstner's variance component)."""
    kept = 1.0 - min(fit.freedom / NOISE_MEMORY, 1.0)
    sensor.misfit_sum, sensor.freedom_sum = kept * sensor.misfit_sum, kept * sensor.freedom_sum + fit.freedom
    for pair in range(fit.count):
        if fit.clear[pair]:
            x, y, spot = fit.residuals[pair, 0], fit.residuals[pair, 1], spots[fit.spot[pair]]
            sensor.misfit_sum += x * x + y * y
            cell = sensor.cells[_cell(spot.y, 1, scene), _cell(spot.x, 0, scene)]
            share = 1.0 - 1.0 / CELL_MEMORY
            cell[0], cell[1], cell[2] = share * cell[0] + 1.0, share * cell[1] + x, share * cell[2] + y
    if sensor.freedom_sum < FEWEST_DEGREES:
        return
    found = math.sqrt(sensor.misfit_sum / sensor.freedom_sum)
    if sensor.found_noise or found > scene.noise * (1.0 + SURE_SIGMAS / math.sqrt(2.0 * sensor.freedom_sum)):
        sensor.found_noise = found
        if found > OUTGROWN * scene.noise:  # the gate was too narrow, so what it let through understates the noise
            sensor.misfit_sum, sensor.freedom_sum = FEWEST_DEGREES * found * found, FEWEST_DEGREES
            widen(sensor.covariance[:], scene.size, 0, scene.view_size, found / scene.noise)
            for member in range(MEMBERS):
                widen(sensor.covariances[member], scene.size, 0, scene.view_size, found / scene.noise)


@compiled
def _cell(place: float, axis: int, scene: Record) -> int:
    return min(max(int(0.5 * CELLS * ((place - scene.middle[axis]) / scene.half_field[axis] + 1.0)), 0), CELLS - 1)
