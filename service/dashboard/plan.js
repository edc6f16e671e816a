// The plan, as a timeline and as a list.

import { get } from "./api.js";
import { downloadButtons } from "./downloads.js";
import { remarkList } from "./overdue.js";
import { card, emptyNote, html, show, svg } from "./shared/dom.js";
import { clockText, dateTimeText, durationText, isoOf, lengthText, secondsOf } from "./shared/format.js";
import { rememberChoices, sensorLink, trackLink, trackPlace } from "./shared/places.js";
import { Table } from "./shared/table.js";

const REASONS = { at_risk: "at risk", approach: "close approach", burn: "burned", new: "new", priority: "priority", routine: "routine" };
const SPANS_S = new Map([["10min", 600], ["30min", 1800], ["2h", 7200], ["all", Infinity]]);
const TICKS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800];
const [AXIS_PX, LANE_PX, BAR_PX, TICK_PX, LETTER_PX, MARGIN_PX] = [22, 62, 20, 64, 6.5, 16];

function lane(sensorId, looks, top, xOf, width) {
  let freeFrom = 0;
  const bars = looks.map((look) => {
    const [from, to] = [xOf(secondsOf(look.start)), xOf(secondsOf(look.end))];
    const name = (look.object_id ?? look.track_id).replace(/^(.{14}).{2,}$/u, "$1…");
    const labelled = from >= freeFrom && from + name.length * LETTER_PX < width;
    if (labelled) freeFrom = from + name.length * LETTER_PX + 6;
    return svg("a", { href: trackPlace(look.track_id), tabindex: -1 },
      svg("title", {}, `${look.track_id} at ${clockText(look.start)}: ${REASONS[look.reason]}`),
      svg("path", { class: "slew", d: `M${xOf(secondsOf(look.start) - look.slew_s)} ${top + 20 + BAR_PX / 2}H${from}` }),
      svg("rect", { class: `look ${look.reason}`, x: from, y: top + 20, width: Math.max(to - from, 1.5), height: BAR_PX }),
      labelled && svg("text", { x: from, y: top + 33 + BAR_PX }, name));
  });
  return [svg("text", { class: "sensor", x: MARGIN_PX, y: top + 14 }, sensorId), bars];
}

function timeline({ start, end, sensor_ids, looks }, spanS, width) {
  const first = secondsOf(start);
  const last = Math.min(secondsOf(end), first + spanS);
  const pixels = (width - 2 * MARGIN_PX) / (last - first);
  const xOf = (seconds) => MARGIN_PX + (seconds - first) * pixels;
  const height = AXIS_PX + sensor_ids.length * LANE_PX;
  const step = TICKS_S.find((seconds) => seconds * pixels >= TICK_PX) ?? TICKS_S.at(-1);
  const ticks = [];
  for (let at = Math.ceil(first / step) * step; at <= last; at += step) {
    ticks.push(svg("path", { class: "tick", d: `M${xOf(at)} ${AXIS_PX - 5}V${height}` }), svg("text", { x: xOf(at), y: 12, "text-anchor": "middle" }, isoOf(at).slice(11, 16)));
  }
  const bySensor = Map.groupBy(looks.filter((look) => secondsOf(look.end) <= last), (look) => look.sensor_id);
  return svg("svg", { class: "timeline", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Each sensor's looks over time" },
    ticks, sensor_ids.map((id, index) => lane(id, bySensor.get(id) ?? [], AXIS_PX + index * LANE_PX, xOf, width)));
}

export function planPage({ span, sort, q }, refreshNow) {
  const chosen = SPANS_S.has(span) ? span : innerWidth < 700 ? "10min" : "30min";
  const onchange = () => {
    rememberChoices({ span: spans.value });
    refreshNow();
  };
  const spans = html("select", { "aria-label": "Time span", onchange }, [...SPANS_S.keys()].map((name) =>
    html("option", { value: name, selected: name === chosen }, name === "all" ? "The whole plan" : name.replace(/\d+/, "First $& "))));
  const table = new Table({
    label: "looks", empty: "None.", pageSize: 15, order: sort, query: q,
    onChange: ({ order, query }) => rememberChoices({ sort: order, q: query }),
    columns: [
      { name: "start", title: "Start", value: (row) => row.start, cell: (_, time) => html("time", { title: dateTimeText(time) }, clockText(time)) },
      { name: "sensor", title: "Sensor", value: (row) => row.sensor_id, cell: (_, id) => sensorLink(id) },
      { name: "track", title: "Track", value: (row) => row.track_id, cell: (_, id) => trackLink(id) },
      { name: "reason", title: "Why", value: (row) => REASONS[row.reason] },
      { name: "range", title: "Range", value: (row) => row.range_m, cell: (_, range) => lengthText(range), numeric: true, minor: true },
      { name: "slew", title: "Slew", value: (row) => row.slew_s, cell: (_, slew) => durationText(slew), numeric: true, minor: true },
      { name: "find", title: "In the field", value: (row) => row.find_probability, cell: (_, share) => `${Math.round(100 * share)}%`, numeric: true, minor: true },
    ],
  });
  const [subtitle, remarks, picture] = [html("p", { class: "note" }), html("div", { class: "optional" }), html("div")];
  const key = html("p", { class: "key" }, Object.entries(REASONS).map(([reason, label]) => html("span", { class: `look ${reason}` }, label)), html("span", {}, "— slew"));
  const element = html("div", { class: "stack" },
    html("div", { class: "title" }, html("div", {}, html("h1", {}, "Plan"), subtitle), html("div", { class: "tools" }, downloadButtons([["JSON", "v1/plan"]]))),
    remarks,
    card("Timeline", { note: "UTC. A look is named where there is room.", tools: spans }, picture, key),
    card("Looks", { tools: table.search }, table.element));
  async function refresh() {
    const plan = await get("v1/plan");
    show(subtitle, plan.start && `From ${dateTimeText(plan.start)} to ${dateTimeText(plan.end)}`);
    show(remarks, remarkList(plan.remarks));
    show(picture, plan.looks.length ? timeline(plan, SPANS_S.get(spans.value), picture.clientWidth || 340) : emptyNote("No look is planned."));
    table.update(plan.looks);
  }
  return { title: "Plan", element, refresh, destroy() {} };
}
