// The live pages of one track and of one sensor.

import { get, getAll, newestEvents, sensorRoute, trackRoute } from "./api.js";
import { downloadButtons } from "./downloads.js";
import { Histories } from "./histories.js";
import { outlookCard } from "./overdue.js";
import { html } from "./shared/dom.js";
import { withSeconds } from "./shared/format.js";
import { rememberChoices } from "./shared/places.js";
import { SensorView } from "./shared/sensor-view.js";
import { MAX_OWN_TRACKS_PLOTTED, TrackView } from "./shared/track-view.js";

const SPANS_S = new Map([["all", 0], ["24h", 86400], ["3h", 10800], ["30min", 1800], ["5min", 300]]);

/** The choice of time span, and a button for each download: [label, route, format]. */
function pageTools(choices, refresh, downloads) {
  const onchange = () => {
    rememberChoices({ span: SPANS_S.get(span.value) && span.value });
    refresh();
  };
  const option = (name) =>
    html("option", { value: name, selected: name === choices.span }, name === "all" ? "All history" : name.replace(/\d+/, "Last $& "));
  const span = html("select", { "aria-label": "Time span", onchange }, [...SPANS_S.keys()].map(option));
  return {
    element: html("div", { class: "tools" }, span, downloadButtons(downloads)),
    spanUpTo: (newest) => ({ spanS: SPANS_S.get(span.value), newest }),
  };
}

/** A page that loads its data, and draws it unless the user has gone elsewhere meanwhile. */
function livePage(title, view, load) {
  const refresh = async () => {
    const data = await load();
    if (view.element.isConnected) view.update(data);
  };
  return { title, element: view.element, refresh, destroy: () => view.destroy() };
}

export function trackPage(choices, refresh) {
  const { id } = choices;
  const histories = new Histories();
  const tools = pageTools(choices, refresh, [
    ["CSV", trackRoute(id, "/history"), "csv"],
    ["OEM", trackRoute(id, "/ephemeris"), "kvn"],
    ["OEM XML", trackRoute(id, "/ephemeris"), "xml"],
    ["TLE", trackRoute(id, "/elements"), "tle"],
    ["OMM", trackRoute(id, "/elements"), "kvn"],
  ]);
  const [view, outlook] = [new TrackView(id, tools.element), outlookCard(id)];
  tools.element.append(html("a", { href: `#/upkeep?${new URLSearchParams({ track: id })}` }, "Rename, merge or retire"));
  view.element.lastChild.before(outlook.element);
  return livePage(`Track ${id}`, view, async () => {
    const newest = await get(trackRoute(id));
    outlook.refresh();
    const span = tools.spanUpTo(newest.time);
    const ownNewest = (await getAll(trackRoute(id, "/sensors"))).tracks.map(withSeconds);
    const latest = ownNewest.toSorted((a, b) => b.seconds - a.seconds).slice(0, MAX_OWN_TRACKS_PLOTTED);
    const plotted = ownNewest.filter((row) => latest.includes(row));
    const [events, rows, ...own] = await Promise.all([
      newestEvents({ track_id: id }),
      histories.track(id, span),
      ...plotted.map(async ({ sensor_id }) => [sensor_id, await histories.track(id, { sensorId: sensor_id, ...span })]),
    ]);
    return { newest, rows, ownNewest, own: new Map(own), events };
  });
}

export function sensorPage(choices, refresh) {
  const { id } = choices;
  const histories = new Histories();
  const tools = pageTools(choices, refresh, [["CSV", sensorRoute(id, "/bias/history"), "csv"]]);
  return livePage(`Sensor ${id}`, new SensorView(id, tools.element), async () => {
    const sensor = await get(sensorRoute(id));
    const span = tools.spanUpTo(sensor.bias?.time);
    const [rows, events, { findings }] = await Promise.all([
      histories.bias(id, span),
      newestEvents({ sensor_id: id }),
      get("v1/findings", { sensor_id: id }),
    ]);
    return { sensor, rows, events, findings };
  });
}
