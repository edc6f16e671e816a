// The overview: what needs attention, and then everything at a glance.

import { getAll, newestEvents } from "./api.js";
import { Attention } from "./attention.js";
import { Globe } from "./globe.js";
import { Histories } from "./histories.js";
import { card, fact, html, show, trackState } from "./shared/dom.js";
import { eventList } from "./shared/events.js";
import { countText, durationText, lengthText, numberText, secondsOf, withSeconds } from "./shared/format.js";
import { sensorState } from "./shared/sensor-view.js";
import { Spotlight } from "./shared/spotlight.js";
import { medianOf, sensorTable, trackTable } from "./shared/tables.js";

const RATE_WINDOW_MS = 10000;

/** A copy of one of the gateway's lists, kept current by asking only for what has changed. */
class LiveList {
  rows = new Map();
  #version = null;

  constructor(name, idField, prepare = (row) => row) {
    Object.assign(this, { name, idField, prepare });
  }

  async refresh() {
    const since = this.#version;
    // After a fault, start afresh: the service that answers next may hold other data.
    this.#version = null;
    const reply = await getAll(`v1/${this.name}`, { brief: true, since });
    if (!since) this.rows.clear();
    for (const id of reply.removed ?? []) this.rows.delete(id);
    for (const row of reply[this.name]) this.rows.set(row[this.idField], this.prepare(row));
    this.#version = reply.version;
  }
}

export function overviewPage(choices) {
  const trackList = new LiveList("tracks", "track_id", withSeconds);
  const sensorList = new LiveList("sensors", "sensor_id");
  const histories = new Histories();
  const samples = [];
  const facts = html("dl", { class: "facts" });
  const gateway = new URL(".", location.href).href.slice(0, -1);
  const welcome = html("p", { class: "notice", hidden: true },
    "Nothing has arrived yet. Send a file with ", html("code", {}, `boresight send FILE --to ${gateway}`),
    ", or try simulated satellites with ", html("code", {}, `boresight simulate --to ${gateway}`), ".");
  const events = html("div");
  const attention = new Attention();
  const globe = new Globe();
  const spotlight = new Spotlight(176);
  const tracks = trackTable(choices, "No track yet. One starts when two sensors see the same object, or from a cue.", true);
  const sensors = sensorTable("No sensor has been described yet.", [
    ["stars", "Stars/frame", ({ health }) => health?.stars_per_frame, numberText],
  ]);
  const element = html("div", { class: "stack" },
    welcome,
    attention.element,
    facts,
    html("div", { class: "overview" }, globe.element, html("div", { class: "stack" }, spotlight.cards)),
    html("div", { class: "lists" },
      card("Tracks", { tools: tracks.search }, tracks.element),
      card("Sensors", { tools: sensors.search }, sensors.element),
      card("Recent events", {}, events)));
  let [shownTrack, shownSensor] = [null, null];

  async function refresh(status) {
    const sensorsNow = sensorList.refresh().then(() => [...sensorList.rows.values()]);
    // First and alone, so that it does not wait behind thousands of tracks.
    await Promise.all([attention.refresh(status, sensorsNow), sensorsNow]);
    const [recent] = await Promise.all([newestEvents({ latest: 50 }), trackList.refresh()]);
    const [trackRows, sensorRows] = [[...trackList.rows.values()], [...sensorList.rows.values()]];
    welcome.hidden = status.sensors + status.backlog + status.counts.rejected > 0;
    show(facts, overviewFacts(status, ratesOf(samples, status), trackRows, sensorRows));
    tracks.update(trackRows);
    sensors.update(sensorRows);
    show(events, eventList(recent));
    shownTrack = spotlit(trackList.rows, shownTrack, (row) => row.state === "tracking" || row.state === "manoeuvring");
    shownSensor = spotlit(sensorList.rows, shownSensor ?? trackList.rows.get(shownTrack)?.seen_by, (row) => ["locked", "coasting"].includes(sensorState(row)));
    globe.update(trackRows, sensorRows, shownTrack, status.newest_time && secondsOf(status.newest_time));
    const [biases, states] = await Promise.all([
      shownSensor == null ? [] : histories.bias(shownSensor).catch(noRowsIfGone),
      shownTrack == null ? [] : histories.track(shownTrack).catch(noRowsIfGone),
    ]);
    if (!element.isConnected) return;
    spotlight.showSensor(shownSensor, biases);
    spotlight.showTrack(shownTrack, states, recent);
  }

  const destroy = () => [globe, spotlight].forEach((part) => part.destroy());
  return { title: "Overview", element, refresh, destroy };
}

/** The id to plot: the same as before while it is active, else the first that is, else any. */
function spotlit(rows, current, isActive) {
  if (rows.has(current) && isActive(rows.get(current))) return current;
  for (const [id, row] of rows) if (isActive(row)) return id;
  return rows.has(current) ? current : rows.keys().next().value;
}

function noRowsIfGone(error) {
  if (error.status !== 404) throw error;
  return [];
}

/** Frames and matched stars a second, over the last few seconds. `samples` keeps what that takes. */
function ratesOf(samples, status) {
  const now = { ms: performance.now(), frames: status.counts.frames, stars: status.stars_matched };
  samples.push(now);
  while (samples.length > 2 && now.ms - samples[0].ms > RATE_WINDOW_MS) samples.shift();
  const rate = (name) => (1000 * Math.max(0, now[name] - samples[0][name])) / (now.ms - samples[0].ms);
  return { frames: rate("frames"), stars: rate("stars") };
}

function tally(states) {
  const counts = new Map();
  for (const state of states) counts.set(state, (counts.get(state) ?? 0) + 1);
  return [...counts].sort(([, a], [, b]) => b - a).map(([state, count]) => `${countText(count)}\u00a0${state}`).join(" · ") || undefined;
}

function overviewFacts({ backlog, lag_s, counts, stars_matched, workers }, rates, tracks, sensors) {
  const setAside = counts.late + counts.rejected;
  return [
    fact("Tracks", countText(tracks.length), tally(tracks.map((row) => trackState(row.state)))),
    fact("Median position 1σ", lengthText(medianOf(tracks.map((row) => row.position_sigma_m))), "at their last sightings"),
    fact("Sensors", countText(sensors.length), tally(sensors.map(sensorState))),
    fact("Frames a second", numberText(rates.frames), `${countText(counts.frames)} in all`),
    fact("Stars a second", numberText(rates.stars), `${countText(stars_matched)} matched`),
    fact("Backlog", countText(backlog), `${lag_s ? `${durationText(lag_s)} behind · ` : ""}${workers} worker${workers === 1 ? "" : "s"}`),
    fact("Set aside", setAside ? html("a", { href: "#/set-aside" }, countText(setAside)) : "0", `${countText(counts.late)} late · ${countText(counts.rejected)} rejected`),
  ];
}
