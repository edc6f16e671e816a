// The page of tracklets that no track has taken.

import { get } from "./api.js";
import { card, html } from "./shared/dom.js";
import { angleText, dateTimeText, durationText, fixedText, secondsOf } from "./shared/format.js";
import { sensorLink } from "./shared/places.js";
import { Table } from "./shared/table.js";

const MOST_SHOWN = 500;
const REFRESH_MS = 5000;

const degrees = (radians) => `${fixedText((radians * 180) / Math.PI, 3)}°`;
const spanOf = ({ times }) => secondsOf(times.at(-1)) - secondsOf(times[0]);

function rateOf(row) {
  const [ra, dec] = [row.ra_rad, row.dec_rad].map((angles) => [angles[0], angles.at(-1)]);
  const haversine = Math.sin((dec[1] - dec[0]) / 2) ** 2 + Math.cos(dec[0]) * Math.cos(dec[1]) * Math.sin((ra[1] - ra[0]) / 2) ** 2;
  return (2 * Math.asin(Math.sqrt(haversine))) / spanOf(row);
}

export function trackletsPage() {
  const table = new Table({
    label: "unlinked tracklets", empty: "Everything that moves belongs to a track.", order: "-time", pageSize: 20,
    columns: [
      { name: "id", title: "Tracklet", value: (row) => row.tracklet_id, minor: true },
      { name: "sensor", title: "Sensor", value: (row) => row.sensor_id, cell: (_, id) => sensorLink(id) },
      { name: "time", title: "Last seen", value: (row) => row.times.at(-1), cell: (_, time) => dateTimeText(time) },
      { name: "span", title: "For", value: spanOf, cell: (_, seconds) => durationText(seconds) },
      { name: "ra", title: "RA", value: (row) => row.ra_rad.at(-1), cell: (_, angle) => degrees(angle), minor: true },
      { name: "dec", title: "Dec", value: (row) => row.dec_rad.at(-1), cell: (_, angle) => degrees(angle), minor: true },
      { name: "rate", title: "Rate", value: rateOf, cell: (_, rate) => `${angleText(rate)}/s`, minor: true },
    ],
  });
  const note = "Each is one sensor's view of something unknown. Three or four visits to the same object start a track.";
  const list = card(`The latest ${MOST_SHOWN}`, { note, tools: table.search }, table.element);
  let askedMs = -Infinity;

  async function refresh() {
    if (performance.now() - askedMs < REFRESH_MS) return;
    table.update((await get("v1/tracklets", { unlinked: true, latest: MOST_SHOWN })).tracklets);
    askedMs = performance.now();
  }

  return { title: "Unlinked", element: html("div", { class: "stack" }, html("h1", {}, "Unlinked tracklets"), list), refresh, destroy() {} };
}
