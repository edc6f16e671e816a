// The lines of each plot, from rows that carry their time as `seconds`.

import { norm, orbitFrameSigmas, plus, positionBetween, positionSigma } from "./orbit.js";

const SERIES_COLOURS = 5;
export const BIAS_AXES = ["azimuth", "elevation", "roll"];

const seriesColour = (index) => `series-${index % SERIES_COLOURS}`;
const lineOf = (rows, look, value) => ({ ...look, times: rows.map((row) => row.seconds), values: rows.map(value) });
/** Whether a bias row is of a radar or a laser. Its covariance then begins with the range. */
export const isRanging = (row) => row?.range_m !== undefined;
export const biasSigma = (row, axis) => Math.sqrt(row.covariance[axis + isRanging(row)][axis + isRanging(row)]);
export const rangeSigma = (row) => Math.sqrt(row.covariance[0][0]);
const biasAngle = (row, axis) => row[`${BIAS_AXES[axis]}_rad`];
const measuredAngle = (row, axis) => row.measured_rad?.[axis] ?? NaN;

const bandOf = (rows, colour, middle, sigma) => [
  lineOf(rows, { label: "±3σ", colour, style: "band" }, (row) => middle(row) + 3 * sigma(row)),
  lineOf(rows, { label: "−3σ", colour, style: "band-floor" }, (row) => middle(row) - 3 * sigma(row)),
];

export function uncertaintyLines(rows) {
  const sigmas = rows.map(orbitFrameSigmas);
  return ["radial", "along-track", "cross-track"].map((label, axis) =>
    lineOf(rows, { label, colour: seriesColour(axis) }, (_, index) => sigmas[index][axis]));
}

/** `own` is a Map from a sensor's id to the rows of its own track. */
export const ownSigmaLines = (rows, own) => [
  lineOf(rows, { label: "fused", colour: "ink", style: "bold" }, positionSigma),
  ...[...own].map(([label, ownRows], index) => lineOf(ownRows, { label, colour: seriesColour(index) }, positionSigma)),
];

export function distanceFromFused(rows, ownRow) {
  const fused = positionBetween(rows, ownRow.seconds);
  return fused ? norm(plus(ownRow.position_m, fused, -1)) : NaN;
}

export const ownDistanceLines = (rows, own) =>
  [...own].map(([label, ownRows], index) =>
    lineOf(ownRows, { label, colour: seriesColour(index) }, (row) => distanceFromFused(rows, row)));

export const residualLines = (rows) =>
  ["camera x", "camera y"].map((label, axis) =>
    lineOf(rows, { label, colour: seriesColour(3 * axis), style: "dots" }, (row) => 1e6 * (row.residual_rad?.[axis] ?? NaN)));

/** In milliradians. Stars measure azimuth and elevation, but no one frame gives roll. */
export function biasLines(rows, axis) {
  const angle = (row) => 1e3 * biasAngle(row, axis);
  const stars = lineOf(rows, { label: "stars", colour: "star", style: "dots" }, (row) => 1e3 * measuredAngle(row, axis));
  return [
    ...bandOf(rows, seriesColour(axis), angle, (row) => 1e3 * biasSigma(row, axis)),
    ...(axis < 2 && !isRanging(rows[0]) ? [stars] : []),
    lineOf(rows, { label: BIAS_AXES[axis], colour: seriesColour(axis) }, angle),
  ];
}

/** In microradians, about the estimate: next to the swing of the bias itself, the band is too thin to see. */
export function biasErrorLines(rows, axis) {
  const errors = rows.map((row) => 1e6 * (measuredAngle(row, axis) - biasAngle(row, axis)));
  const sinceFirstStar = rows.findIndex((_, index) => Number.isFinite(errors[index]));
  const locked = rows.slice(Math.max(sinceFirstStar, 0));
  return [
    ...bandOf(locked, seriesColour(axis), () => 0, (row) => 1e6 * biasSigma(row, axis)),
    lineOf(rows, { label: "stars less estimate", colour: "star", style: "dots" }, (_, index) => errors[index]),
  ];
}

export const rangeLines = (rows) => [
  ...bandOf(rows, "series-2", (row) => row.range_m, rangeSigma),
  lineOf(rows, { label: "range", colour: "series-2" }, (row) => row.range_m),
];

export const periodLines = (rows) => [
  lineOf(rows, { label: "thermal period", colour: "series-3" }, (row) => (row.thermal_period_s ?? NaN) / 60),
];

export const clockLines = (rows) => [
  ...bandOf(rows, "series-4", (row) => 1e3 * row.clock_s, (row) => 1e3 * (row.clock_sigma_s ?? NaN)),
  lineOf(rows, { label: "clock", colour: "series-4" }, (row) => 1e3 * row.clock_s),
];
