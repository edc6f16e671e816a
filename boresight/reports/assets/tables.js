// The tables of tracks and of sensors.

import { badge, html, trackState } from "./dom.js";
import { NONE, angleText, clockText, dayText, lengthText, speedText } from "./format.js";
import { biasSigma } from "./lines.js";
import { altitudeOf } from "./orbit.js";
import { rememberChoices, sensorLink, trackLink } from "./places.js";
import { sensorState } from "./sensor-view.js";
import { Table } from "./table.js";

const numberColumn = (name, title, value, text, minor = false) =>
  ({ name, title, value, cell: (_, number) => text(number), numeric: true, minor });

/** Rows are as /v1/tracks?brief=true gives them. The order and the search are kept in the address. */
export const trackTable = ({ sort, q }, empty, hasStates) =>
  new Table({
    label: "tracks", empty, order: sort, query: q, pageSize: 8,
    onChange: ({ order, query }) => rememberChoices({ sort: order, q: query }),
    columns: [
      { name: "track", title: "Track", value: (row) => row.track_id, cell: (row, id) => (row.doubtful ? [trackLink(id), " ", badge("doubtful")] : trackLink(id)) },
      { name: "object", title: "Object", value: (row) => row.object_id, cell: (_, id) => id ?? NONE, minor: true },
      ...(hasStates ? [{ name: "state", title: "State", value: (row) => trackState(row.state), cell: (_, state) => badge(state) }] : []),
      numberColumn("altitude", "Altitude", altitudeOf, lengthText, true),
      numberColumn("sigma", "Position 1σ", (row) => row.position_sigma_m, lengthText),
      numberColumn("velocity", "Velocity 1σ", (row) => row.velocity_sigma_mps, speedText, true),
      { name: "time", title: "Updated", value: (row) => row.seconds, cell: (row) => [html("span", { class: "note" }, dayText(row.time)), " ", clockText(row.time)], numeric: true },
    ],
  });

const pointingSigma = ({ bias }) => bias && Math.hypot(biasSigma(bias, 0), biasSigma(bias, 1)) / Math.SQRT2;

/** Rows are as /v1/sensors gives them. */
export const sensorTable = (empty, extraColumns = []) =>
  new Table({
    label: "sensors", empty, pageSize: 8,
    columns: [
      { name: "sensor", title: "Sensor", value: (row) => row.sensor_id, cell: (_, id) => sensorLink(id) },
      { name: "state", title: "State", value: sensorState, cell: (_, state) => badge(state) },
      numberColumn("bias", "Bias", ({ bias }) => bias && Math.hypot(bias.azimuth_rad, bias.elevation_rad), angleText),
      numberColumn("sigma", "1σ", pointingSigma, angleText),
      ...extraColumns.map(([name, title, value, text]) => numberColumn(name, title, value, text, true)),
    ],
  });

export function medianOf(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
