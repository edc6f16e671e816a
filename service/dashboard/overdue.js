// The tracks that most need a look, and the same of one track.

import { get, trackRoute } from "./api.js";
import { card, emptyNote, fact, html, show } from "./shared/dom.js";
import { NONE, countText, dateTimeText, dayClockText, durationText, lengthText, secondsOf } from "./shared/format.js";
import { rememberChoices, sensorLink, trackLink } from "./shared/places.js";
import { Table } from "./shared/table.js";

const STATUSES = { outgrown: ["outgrown", "bad"], at_risk: ["at risk", "warn"], overdue: ["overdue", "busy"], fresh: ["fresh", "good"] };
const OUTLOOK_EVERY_MS = 10000;

export const outlookBadge = ({ status }) => html("span", { class: `badge ${STATUSES[status][1]}` }, STATUSES[status][0]);
export const remarkList = (lines) => lines.length > 0 && html("ul", { class: "notice remarks" }, lines.map((line) => html("li", {}, line)));

function fromNow(time, now) {
  const seconds = time ? secondsOf(time) - secondsOf(now) : NaN;
  return !time ? NONE : seconds === 0 ? "now" : seconds > 0 ? `in ${durationText(seconds)}` : `${durationText(-seconds)} ago`;
}

export const outlookText = (row, now) =>
  row.status === "at_risk" ? `outgrows the field ${fromNow(row.outgrows_time, now)}` : `unseen for ${durationText(row.unseen_s)}`;

export function overduePage({ sort, q }) {
  let now = null;
  const when = (name, title, field, minor) =>
    ({ name, title, minor, numeric: true, value: (row) => row[field] && secondsOf(row[field]), cell: (row) => html("span", { title: row[field] ? dateTimeText(row[field]) : row.note }, fromNow(row[field], now)) });
  const table = new Table({
    label: "overdue objects", empty: "There is no track.", pageSize: 20, order: sort ?? "status", query: q,
    onChange: ({ order, query }) => rememberChoices({ sort: order, q: query }),
    columns: [
      { name: "track", title: "Track", value: (row) => row.track_id, cell: (_, id) => trackLink(id) },
      { name: "object", title: "Object", value: (row) => row.object_id, cell: (_, id) => id ?? NONE, minor: true },
      { name: "status", title: "Status", value: (row) => `${Object.keys(STATUSES).indexOf(row.status)} ${STATUSES[row.status][0]}`, cell: outlookBadge },
      { name: "unseen", title: "Unseen", value: (row) => row.unseen_s, cell: (_, seconds) => durationText(seconds), numeric: true },
      { name: "sigma", title: "1σ now", value: (row) => row.sigma_m, cell: (_, sigma) => lengthText(sigma), numeric: true, minor: true },
      when("outgrows", "Outgrows the field", "outgrows_time", true),
      when("next", "Next chance", "next_time"),
      { name: "by", title: "By", value: (row) => row.next_sensor_id, cell: (row, id) => (id == null ? html("span", { title: row.note }, "none in a day") : sensorLink(id)), minor: true },
    ],
  });
  const [facts, remarks] = [html("dl", { class: "facts" }), html("div", { class: "optional" })];
  const note = "At most 1,000. A track has outgrown a field when 3σ along its longest axis passes half the field's width.";
  const element = html("div", { class: "stack" }, html("h1", {}, "Overdue objects"), facts, remarks, card("The most pressing", { note, tools: table.search }, table.element));
  async function refresh() {
    const { tracks, summary } = await get("v1/overdue");
    now = summary?.time;
    table.update(tracks);
    show(remarks, remarkList(summary?.remarks ?? ["Not worked out yet. That follows the first frames by about half a minute."]));
    show(facts, summary?.counts && [
      fact("Outgrown", countText(summary.counts.outgrown), "a look may miss them"),
      fact("At risk", countText(summary.counts.at_risk), "outgrown within a day"),
      fact("Overdue", countText(summary.counts.overdue), `unseen for ${durationText(summary.overdue_after_s)}`),
      fact("Fresh", countText(summary.counts.fresh), `at ${dayClockText(now)} UTC`),
    ]);
  }
  return { title: "Overdue objects", element, refresh, destroy() {} };
}

/** A card for a track's page. */
export function outlookCard(id) {
  const body = html("div", { class: "scrolls" }, emptyNote("Working it out…"));
  let askedMs = -Infinity;
  const chances = (sensors) => html("table", { "aria-label": "next chances" },
    html("thead", {}, html("tr", {}, ["Sensor", "Next chance", "Outgrows its field"].map((title) => html("th", { scope: "col" }, title)))),
    html("tbody", {}, sensors.map((one) => html("tr", {}, [sensorLink(one.sensor_id), dayClockText(one.next_time), one.outgrows_time ? dayClockText(one.outgrows_time) : "over 30 d on"].map((cell) => html("td", {}, cell))))));
  // It does not hold up the page: a gateway's first prediction loads its kernels.
  function refresh() {
    if (performance.now() - askedMs < OUTLOOK_EVERY_MS) return;
    askedMs = performance.now();
    get(trackRoute(id, "/outlook")).then(
      (row) => show(body,
        html("p", {}, outlookBadge(row), ` Unseen for ${durationText(row.unseen_s)} · 1σ now ${lengthText(row.sigma_m)} · priority ${row.priority}`),
        row.note ? emptyNote(row.note) : chances(row.sensors)),
      (error) => show(body, emptyNote(`No outlook: ${error.message}.`)));
  }
  return { element: card("If nobody looks", { note: "Times are UTC." }, body), refresh };
}
