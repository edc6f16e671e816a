// Geometry of a track row, good enough to draw. No estimate is made here.

export const EARTH_RADIUS_M = 6378137;
const EARTH_GM = 3.986004418e14;

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
export const norm = (a) => Math.sqrt(dot(a, a));
export const scaled = (a, factor) => [a[0] * factor, a[1] * factor, a[2] * factor];
export const plus = (a, b, factor = 1) => [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]];
export const unit = (a) => scaled(a, 1 / norm(a));

const rootTrace = (c, first) => Math.sqrt(c[first][first] + c[first + 1][first + 1] + c[first + 2][first + 2]);
export const positionSigma = (row) => rootTrace(row.covariance, 0);
export const velocitySigma = (row) => rootTrace(row.covariance, 3);
export const altitudeOf = (row) => norm(row.position_m) - EARTH_RADIUS_M;

/** 1 sigma of position along the radial, along-track and cross-track axes. */
export function orbitFrameSigmas({ position_m, velocity_mps, covariance }) {
  const radial = unit(position_m);
  const crossTrack = unit(cross(position_m, velocity_mps));
  return [radial, cross(crossTrack, radial), crossTrack].map((axis) =>
    Math.sqrt(dot(axis, [0, 1, 2].map((index) => dot(covariance[index], axis)))));
}

/** The osculating conic. Apogee and period are NaN for an open one. */
export function conicOf({ position_m, velocity_mps }) {
  const momentum = cross(position_m, velocity_mps);
  const towardPerigee = plus(scaled(cross(velocity_mps, momentum), 1 / EARTH_GM), unit(position_m), -1);
  const eccentricity = norm(towardPerigee);
  const parameter = dot(momentum, momentum) / EARTH_GM;
  const semiMajorAxis = eccentricity < 1 ? parameter / (1 - eccentricity ** 2) : NaN;
  return {
    momentum,
    towardPerigee,
    parameter,
    perigee: parameter / (1 + eccentricity) - EARTH_RADIUS_M,
    apogee: semiMajorAxis * (1 + eccentricity) - EARTH_RADIUS_M,
    period: 2 * Math.PI * Math.sqrt(semiMajorAxis ** 3 / EARTH_GM),
    inclinationDeg: (Math.acos(momentum[2] / norm(momentum)) * 180) / Math.PI,
  };
}

/** Points on the conic from the row's position, through `angle` (negative for the past), while above the ground. */
export function pathOf(row, angle, steps) {
  const { momentum, towardPerigee, parameter } = conicOf(row);
  const radial = unit(row.position_m);
  const along = cross(unit(momentum), radial);
  const points = [];
  for (let step = 0; step <= steps; step++) {
    const turn = (angle * step) / steps;
    const direction = plus(scaled(radial, Math.cos(turn)), along, Math.sin(turn));
    const radius = parameter / (1 + dot(towardPerigee, direction));
    if (!(radius > 0.995 * EARTH_RADIUS_M)) break;
    points.push(scaled(direction, radius));
  }
  return points;
}

// A cubic through two rows is off by radius * angle^4 / 384: 0.1 m in low orbit at this angle.
const LONGEST_INTERPOLATED_ARC_RAD = 0.05;

/** The position at `seconds` by a cubic through the rows on either side, or null if they are too far apart. */
export function positionBetween(rows, seconds) {
  let [low, high] = [0, rows.length - 1];
  if (high < 0 || seconds < rows[low].seconds || seconds > rows[high].seconds) return null;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (rows[middle].seconds <= seconds) low = middle;
    else high = middle;
  }
  const [before, after] = [rows[low], rows[high]];
  if (seconds === before.seconds) return before.position_m;
  if (seconds === after.seconds) return after.position_m;
  const span = after.seconds - before.seconds;
  if ((span * norm(before.velocity_mps)) / norm(before.position_m) > LONGEST_INTERPOLATED_ARC_RAD) return null;
  const u = (seconds - before.seconds) / span;
  const chord = plus(before.position_m, plus(after.position_m, before.position_m, -1), u * u * (3 - 2 * u));
  return plus(plus(chord, before.velocity_mps, span * u * (1 - u) ** 2), after.velocity_mps, span * u * u * (u - 1));
}
