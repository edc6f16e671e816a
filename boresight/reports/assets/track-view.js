// The page of one track.

import { badge, card, emptyNote, fact, html, show, trackState } from "./dom.js";
import { burnsOf, eventList, marksOf } from "./events.js";
import { clockText, countText, dateTimeText, dayText, durationText, fixedText, lengthText, periodText, speedText } from "./format.js";
import { distanceFromFused, ownDistanceLines, ownSigmaLines, residualLines, uncertaintyLines } from "./lines.js";
import { altitudeOf, conicOf, norm, orbitFrameSigmas, positionSigma, velocitySigma } from "./orbit.js";
import { sensorLink } from "./places.js";
import { Plot } from "./plot.js";
import { Table } from "./table.js";

export const MAX_OWN_TRACKS_PLOTTED = 5;
const STATE_AXES = ["x", "y", "z", "vx", "vy", "vz"];

export class TrackView {
  constructor(trackId, tools) {
    const group = "track";
    this.plots = {
      uncertainty: new Plot({ axis: "1σ (m)", log: true, group }),
      residuals: new Plot({ axis: "residual (µrad)", group }),
      ownSigmas: new Plot({ axis: "position 1σ (m)", log: true, group }),
      ownDistances: new Plot({ axis: "distance (m)", log: true, group }),
    };
    [this.subtitle, this.covariance, this.manoeuvres, this.events] = [1, 2, 3, 4].map(() => html("div"));
    this.facts = html("dl", { class: "facts" });
    this.ownTracks = new Table({ label: "own tracks", pageSize: 6, empty: "No sensor has a track of its own.", columns: [
      { name: "sensor", title: "Sensor", value: (row) => row.sensor_id, cell: (_, id) => sensorLink(id) },
      { name: "time", title: "Updated", value: (row) => row.seconds, cell: (row) => `${dayText(row.time)} ${clockText(row.time)}`, numeric: true, minor: true },
      { name: "sigma", title: "Position 1σ", value: positionSigma, cell: (_, sigma) => lengthText(sigma), numeric: true },
      { name: "off", title: "From fused", value: (row) => row.distance, cell: (_, distance) => lengthText(distance), numeric: true },
    ] });
    const { uncertainty, residuals, ownSigmas, ownDistances } = this.plots;
    this.element = html("div", { class: "stack" },
      html("div", { class: "title" }, html("div", {}, html("h1", {}, `Track ${trackId}`), this.subtitle), tools),
      this.facts,
      html("div", { class: "columns" },
        card("Uncertainty", { note: "Of the fused position, with what is left of each sensor's bias." }, uncertainty.element),
        card("Residuals", { note: "Each sighting less its prediction. They should scatter evenly about zero." }, residuals.element),
        card("Own tracks: uncertainty", { note: "One sensor alone knows the range poorly." }, ownSigmas.element),
        card("Own tracks: distance from the fused one", { note: "It should stay near that sensor's own 1σ." }, ownDistances.element),
        card("Covariance", { note: "GCRF. 1σ on the diagonal, correlations off it." }, this.covariance),
        html("div", { class: "stack" }, card("Sensors", {}, this.ownTracks.element), card("Manoeuvres", {}, this.manoeuvres))),
      card("Events", {}, this.events));
  }

  /** `rows` and those of `own`, a Map by sensor id, are oldest first; `events` are newest first. */
  update({ newest, rows, ownNewest, own, events }) {
    const marks = marksOf(events);
    show(this.subtitle, newest.state && [badge(trackState(newest.state)), " "], newest.doubtful && [badge("doubtful"), " "], html("span", { class: "note" },
      `Object: ${newest.object_id ?? "unnamed"} · newest row: ${dateTimeText(newest.time)}`), newest.doubtful && doubtNotice(newest.doubts));
    show(this.facts, trackFacts(newest));
    this.plots.uncertainty.draw(uncertaintyLines(rows), marks);
    this.plots.residuals.draw(residualLines(rows), marks);
    this.plots.ownSigmas.draw(ownSigmaLines(rows, own), marks);
    this.plots.ownDistances.draw(ownDistanceLines(rows, own), marks);
    const lastOf = (row) => own.get(row.sensor_id)?.findLast(({ seconds }) => seconds <= rows.at(-1)?.seconds) ?? row;
    this.ownTracks.update(ownNewest.map((row) => ({ ...row, distance: distanceFromFused(rows, lastOf(row)) })));
    show(this.covariance, covarianceTable(newest));
    show(this.manoeuvres, manoeuvreTable(burnsOf(events)));
    show(this.events, eventList(events));
  }

  destroy() {
    for (const plot of Object.values(this.plots)) plot.destroy();
  }
}

const doubtNotice = (doubts) =>
  html("p", { class: "notice" }, "This track may be off by far more than its uncertainty says. See the findings of ",
    doubts.flatMap(({ sensor_id, code }, index) => [index > 0 && ", ", sensorLink(sensor_id), ` (${code.replaceAll("_", " ")})`]), ".");

function trackFacts(row) {
  const { perigee, apogee, period, inclinationDeg } = conicOf(row);
  const byAxis = orbitFrameSigmas(row).map((sigma, axis) => `${"RAC"[axis]}\u00a0${lengthText(sigma)}`);
  return [
    fact("Position 1σ", lengthText(positionSigma(row)), byAxis.join(" · ")),
    fact("Velocity 1σ", speedText(velocitySigma(row))),
    fact("Altitude", lengthText(altitudeOf(row)), `at ${speedText(norm(row.velocity_mps))}`),
    fact("Perigee", perigee < 0 ? "suborbital" : lengthText(perigee), `apogee ${lengthText(apogee)}`),
    fact("Inclination", `${fixedText(inclinationDeg, 2)}°`, perigee < 0 ? undefined : `period ${periodText(period)}`),
  ];
}

const plainTable = (kind, headings, lines) =>
  html("div", { class: "scrolls", tabindex: 0 },
    html("table", { class: kind },
      html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
      html("tbody", {}, lines.map((cells) => html("tr", {}, cells)))));

function covarianceTable({ covariance, position_m, velocity_mps }) {
  const sigmas = covariance.map((line, axis) => Math.sqrt(line[axis]));
  const cell = (row, column) => {
    if (row === column) return html("td", { class: "diagonal" }, (row < 3 ? lengthText : speedText)(sigmas[row]));
    const correlation = covariance[row][column] / (sigmas[row] * sigmas[column]);
    return html("td", { class: `strength-${Math.min(3, Math.floor(4 * Math.abs(correlation)))}` }, fixedText(correlation, 2));
  };
  const state = [...position_m.map((x) => `${countText(x)} m`), ...velocity_mps.map((v) => `${fixedText(v, 3)} m/s`)];
  return plainTable("matrix", ["axis", ...STATE_AXES, "state"], STATE_AXES.map((name, row) =>
    [html("th", { scope: "row" }, name), ...STATE_AXES.map((_, column) => cell(row, column)), html("td", {}, state[row])]));
}

function manoeuvreTable(burns) {
  if (!burns.length) return emptyNote("No burn has been detected.");
  return plainTable("wraps", ["Burn (UTC)", "Δv", "Found at"], burns.map((burn) => [
    `${dayText(burn.burn_time)} ${clockText(burn.burn_time)} ± ${durationText(burn.burn_time_sigma_s)}`,
    `${speedText(burn.delta_v_mps)} ± ${speedText(burn.delta_v_sigma_mps)}`,
    `${dayText(burn.time)} ${clockText(burn.time)}`,
  ].map((text) => html("td", {}, text))));
}
