// Every track's orbit, to search, filter and export.

import { ApiError, getAll } from "./api.js";
import { downloadButtons } from "./downloads.js";
import { card, html } from "./shared/dom.js";
import { NONE, countText, fixedText, lengthText, periodText } from "./shared/format.js";
import { rememberChoices, trackLink } from "./shared/places.js";
import { Table } from "./shared/table.js";

// Orbits change slowly, and there may be thousands.
const FRESH_MS = 15000;
const REGIMES = { leo: "LEO", meo: "MEO", geo: "GEO", heo: "HEO", high: "High", suborbital: "Suborbital", escaping: "Escaping" };
/** The route's parameter, its label, and the size of the label's unit in the parameter's. */
const RANGES = [
  ["perigee_height_m", "Perigee (km)", 1e3],
  ["apogee_height_m", "Apogee (km)", 1e3],
  ["period_s", "Period (min)", 60],
  ["inclination_deg", "Inclination (°)", 1],
  ["longitude_deg", "Longitude (° east)", 1],
];

const degreesText = (angle) => (angle == null ? NONE : `${fixedText((angle * 180) / Math.PI, 2)}°`);
const column = (name, title, text, minor = false) =>
  ({ name, title, value: (row) => row[name], cell: (_, value) => text(value), numeric: true, minor });

export function elementsPage(choices, refresh) {
  let loadedMs = -Infinity;
  const onchange = () => {
    rememberChoices({ regime: regime.value, ...Object.fromEntries(ranges.map(({ name, text }) => [name, text(1)])) });
    loadedMs = -Infinity;
    refresh();
  };
  const regime = html("select", { "aria-label": "Regime", onchange }, html("option", { value: "" }, "Every regime"),
    Object.entries(REGIMES).map(([value, label]) => html("option", { value, selected: value === choices.regime }, label)));
  const ranges = RANGES.map(([name, label, size]) => {
    const ends = ["from", "to"].map((end, index) => html("input", {
      type: "number", step: "any", placeholder: end, "aria-label": `${label} ${end}`, value: choices[name]?.split(":")[index], onchange,
    }));
    const text = (factor) => (ends.some(({ value }) => value) ? ends.map(({ value }) => value && value * factor).join(":") : null);
    return { name, label, size, text, element: html("div", {}, html("p", { class: "note" }, label), ends) };
  });
  const filters = () => ({ regime: regime.value || null, ...Object.fromEntries(ranges.map(({ name, text, size }) => [name, text(size)])) });
  const table = new Table({
    label: "elements", empty: "No track matches.", pageSize: 20, order: choices.sort, query: choices.q,
    onChange: ({ order, query }) => rememberChoices({ sort: order, q: query }),
    columns: [
      { name: "track", title: "Track", value: (row) => row.track_id, cell: (_, id) => trackLink(id) },
      { name: "object", title: "Object", value: (row) => row.object_id, cell: (_, id) => id ?? NONE, minor: true },
      { name: "regime", title: "Regime", value: (row) => REGIMES[row.regime] },
      column("perigee_height_m", "Perigee", lengthText),
      column("apogee_height_m", "Apogee", lengthText),
      column("period_s", "Period", periodText, true),
      column("eccentricity", "Eccentricity", (value) => fixedText(value, 5), true),
      column("inclination_rad", "Incl.", degreesText),
      column("ascending_node_rad", "Node", degreesText, true),
      column("longitude_rad", "Longitude", degreesText, true),
    ],
  });
  const count = html("p", { class: "note", "aria-live": "polite" });
  const catalog = downloadButtons([["TLE", "v1/elements/catalog", "tle"], ["OMM", "v1/elements/catalog", "kvn"]],
    () => ({ ...filters(), search: table.query || null }));
  const element = html("div", { class: "stack" },
    html("div", { class: "title" }, html("div", {}, html("h1", {}, "Elements"), count), html("div", { class: "tools" }, catalog)),
    card("Filters", { tools: regime }, html("div", { class: "ranges" }, ranges.map((range) => range.element))),
    card("Orbits", { note: "Osculating, at each track's newest row. The downloads fit SGP4 to the tracks that match.", tools: table.search }, table.element));

  async function load() {
    if (performance.now() - loadedMs < FRESH_MS) return;
    const asked = JSON.stringify(filters());
    try {
      const { elements } = await getAll("v1/elements", filters());
      if (asked !== JSON.stringify(filters())) return;
      table.update(elements);
      count.textContent = `${countText(elements.length)} track${elements.length === 1 ? "" : "s"}`;
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 400)) throw error;
      table.update([]);
      count.textContent = `${ranges.find(({ name }) => error.message.startsWith(name))?.label ?? "A filter"} is not a range that can hold.`;
    }
    loadedMs = performance.now();
  }
  return { title: "Elements", element, refresh: load, destroy() {} };
}
