// The close approaches of the days ahead, and the page of one.

import { get, getAll } from "./api.js";
import { downloadButtons } from "./downloads.js";
import { planePicture } from "./encounter-plane.js";
import { card, fact, html, show } from "./shared/dom.js";
import { NONE, clockText, countText, dateTimeText, durationText, lengthText, numberText, probabilityText, secondsOf, speedText } from "./shared/format.js";
import { orbitFrameSigmas } from "./shared/orbit.js";
import { approachPlace, rememberChoices, trackLink } from "./shared/places.js";
import { Table } from "./shared/table.js";

const METHODS = { hall_3d: "Hall's 3D method", foster_2d: "the 2D method" };
const RADIUS_SOURCES = { assumed: "assumed", given: "as set" };

const alertBadge = ({ alert }) => html("span", { class: `badge ${alert ? "bad" : ""}` }, alert ? "alert" : "watch");
const remarks = (lines) => lines.length > 0 && html("ul", { class: "notice remarks" }, lines.map((line) => html("li", {}, line)));

/** Rows are as /v1/conjunctions gives them. */
export const approachTable = ({ sort, q }, pageSize = 20) =>
  new Table({
    label: "close approaches", empty: "None.", order: sort, query: q, pageSize,
    onChange: ({ order, query }) => rememberChoices({ sort: order, q: query }),
    columns: [
      { name: "time", title: "Closest (UTC)", value: (row) => row.time, cell: ({ conjunction_id, time }) =>
        html("a", { href: approachPlace(conjunction_id) }, html("time", {}, time.slice(0, 10)), " ", html("time", {}, clockText(time))) },
      { name: "objects", title: "Objects", value: (row) => row.object_ids.join(" "), cell: ({ object_ids: [first, second] }) =>
        [html("span", { title: first }, first), " and ", html("span", { title: second }, second)] },
      { name: "alert", title: "Level", value: (row) => (row.alert ? "alert" : "watch"), cell: alertBadge, minor: true },
      { name: "miss", title: "Miss", value: (row) => row.miss_m, cell: (_, miss) => lengthText(miss), numeric: true },
      { name: "speed", title: "Speed", value: (row) => row.relative_speed_mps, cell: (_, speed) => speedText(speed), numeric: true, minor: true },
      { name: "probability", title: "Probability", value: (row) => row.probability, numeric: true, cell: (row, value) =>
        [html("span", { class: row.alert && "badge bad" }, probabilityText(value)), row.covariance_guessed && html("p", { class: "note" }, "a guess")] },
      { name: "method", title: "Method", value: (row) => (row.method === "hall_3d" ? "3D" : "2D"), minor: true },
    ],
  });

export function approachesPage(choices) {
  const table = approachTable(choices);
  const [facts, lacks] = [html("dl", { class: "facts" }), html("div", { class: "optional" })];
  const element = html("div", { class: "stack approaches" },
    html("h1", {}, "Close approaches"),
    facts,
    lacks,
    card("Ahead", { note: "An alert is a probability of 1e−5 or more, or a miss under 1 km. An element set's covariance is a guess.", tools: table.search }, table.element));
  async function refresh() {
    const { conjunctions, screening } = await getAll("v1/conjunctions");
    table.update(conjunctions);
    show(facts, screening?.start && screeningFacts(screening, conjunctions));
    show(lacks, remarks(screening ? lacksOf(screening, conjunctions) : ["Nothing has been screened yet. A screening follows the first track by about half a minute."]));
  }
  return { title: "Close approaches", element, refresh, destroy() {} };
}

function screeningFacts({ start, end, within_m, tracks, catalog_objects, found }, rows) {
  const alerts = rows.filter((row) => row.alert);
  return [
    fact("Alerts", countText(alerts.length), alerts[0] && `the first in ${durationText(secondsOf(alerts[0].time) - secondsOf(start))}`),
    fact("Approaches", countText(found), `within ${lengthText(within_m)}`),
    fact("Tracks screened", countText(tracks), catalog_objects ? `and ${countText(catalog_objects)} of the catalog` : "with no catalog"),
    fact("Looking ahead", durationText(secondsOf(end) - secondsOf(start)), `from ${dateTimeText(start)}`),
  ];
}

const lacksOf = ({ fault, left_out = [], found, start, end }, rows) => [
  fault,
  start && start === end && "Screening is off: --screen-days is 0.",
  found > rows.length && `Only the ${countText(rows.length)} that matter most are kept.`,
  ...left_out.slice(0, 5).map((line) => `Not screened: ${line}.`),
  left_out.length > 5 && "More are at /v1/conjunctions.",
].filter(Boolean);

export function approachPage({ id }) {
  const route = `v1/conjunctions/${encodeURIComponent(id)}`;
  const [heading, subtitle, picture, key] = [html("h1", {}, "Close approach"), html("div"), html("div"), html("p", { class: "key" })];
  const [facts, notes, objects] = [html("dl", { class: "facts" }), html("div", { class: "optional" }), html("div", { class: "stack" })];
  const element = html("div", { class: "stack" },
    html("div", { class: "title" }, html("div", {}, heading, subtitle),
      html("div", { class: "tools" }, downloadButtons([["CDM", `${route}/cdm`, "kvn"], ["CDM XML", `${route}/cdm`, "xml"]]))),
    facts,
    notes,
    html("div", { class: "columns" },
      card("The encounter's plane", { note: "Seen along the relative velocity. The 2D probability is the error's share on the red body." }, picture, key),
      objects));
  async function refresh() {
    const row = await get(route);
    const [first, second] = row.object_ids;
    show(heading, `${first} and ${second}`);
    show(subtitle, alertBadge(row), " ", html("span", { class: "note" }, `Closest at ${dateTimeText(row.time)}`));
    show(facts, approachFacts(row));
    show(notes, remarks(row.notes));
    show(objects, row.objects.map(objectCard));
    const { element: plane, stretch } = planePicture(row, picture.clientWidth || 340);
    show(picture, plane);
    show(key,
      html("span", { class: "body" }, `${first}, with the radius of both`),
      html("span", { class: "centre" }, second),
      html("span", { class: "sigma" }, "1, 2 and 3σ of both errors"),
      stretch > 1 && html("span", {}, `Heights are stretched ${numberText(stretch)} times.`));
  }
  return { title: `Close approach ${id}`, element, refresh, destroy() {} };
}

const approachFacts = (row) => [
  fact("Probability", probabilityText(row.probability), `by ${METHODS[row.method]}${row.covariance_guessed ? "; a guess" : ""}`),
  fact("2D probability", probabilityText(row.probability_2d), "for a straight, brief pass"),
  fact("Miss", lengthText(row.miss_m), row.miss_rtn_m.map((part, axis) => `${"RAC"[axis]}\u00a0${lengthText(part)}`).join(" · ")),
  fact("Relative speed", speedText(row.relative_speed_mps)),
  fact("Radius of both", lengthText(row.radius_m), RADIUS_SOURCES[row.radius_source]),
];

function objectCard(object) {
  const sigmas = orbitFrameSigmas(object).map(lengthText);
  const lines = [
    ["From", object.track_id == null ? "the catalog" : ["track ", trackLink(object.track_id)]],
    ["Name", object.name ?? NONE],
    ["Covariance", object.covariance_guessed ? "a guess" : "estimated"],
    ...["Radial", "Along-track", "Cross-track"].map((axis, index) => [`${axis} 1σ`, sigmas[index]]),
  ];
  return card(`Object ${object.object_id}`, {}, html("dl", { class: "fields" },
    lines.map(([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value)))));
}
