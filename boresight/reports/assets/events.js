// The list of events.

import { emptyNote, html } from "./dom.js";
import { clockText, dateTimeText, dayText, fieldText, secondsOf, speedText } from "./format.js";
import { approachPlace, sensorLink, trackLink } from "./places.js";

const EVENT_KINDS = {
  track_confirmed: ["Track confirmed", "good"],
  track_named: ["Track named", "good"],
  track_manoeuvred: ["Manoeuvre", "busy"],
  manoeuvre_measured: ["Burn measured", "busy"],
  thrust_started: ["Thrust started", "busy"],
  thrust_stopped: ["Thrust stopped", "busy"],
  track_restarted: ["Track restarted", "warn"],
  track_lost: ["Out of sight", ""],
  track_merged: ["Track merged", ""],
  track_renamed: ["Track renamed", ""],
  track_retired: ["Track retired", ""],
  priority_set: ["Priority set", ""],
  order_skipped: ["Order skipped", "warn"],
  pass_unused: ["Pass not used", "warn"],
  close_approach: ["Close approach", "bad"],
  bias_step: ["Bias step", "warn"],
  lock_acquired: ["Stars locked", "good"],
  lock_lost: ["Lock lost", "bad"],
};
const NOT_DETAILS = /^(kind|time|track_id|sensor_id|conjunction_id|method|covariance_guessed)$|^stars$|sigma|gcrf/;
const DETAIL_LABELS = { "delta v": "Δv", "object id": "as", "burn time": "at", "step time": "at", "change time": "at", "other object id": "with", "approach time": "at" };

function eventItem(event, index, events) {
  const opensDay = event.time.slice(0, 10) !== events[index - 1]?.time.slice(0, 10);
  const [title, tone] = EVENT_KINDS[event.kind] ?? [event.kind, ""];
  const details = Object.entries(event)
    .filter(([name, value]) => !NOT_DETAILS.test(name) && value != null && value !== event.track_id)
    .map(([name, value]) => fieldText(name, value))
    .map(([label, text]) => `${DETAIL_LABELS[label] ?? label} ${text}`);
  if (event.covariance_guessed) details.push("a guess");
  return html("li", {},
    html("time", { title: dateTimeText(event.time) }, opensDay && html("strong", {}, `${dayText(event.time)} `), clockText(event.time)),
    html("div", {},
      html(event.conjunction_id ? "a" : "span", { class: `badge ${tone}`, href: event.conjunction_id && approachPlace(event.conjunction_id) }, title),
      event.track_id && [trackLink(event.track_id), " "],
      event.sensor_id && [sensorLink(event.sensor_id), " "],
      html("span", { class: "note" }, details.join(" · "))));
}

/** `events` come newest first. */
export const eventList = (events) =>
  events.length
    ? html("ol", { class: "events", tabindex: 0, "aria-label": "Events, newest first" }, events.map(eventItem))
    : emptyNote("No events.");

/** Each of one track's manoeuvres, with the closer measurement that follows it if that has come. Newest first. */
export function burnsOf(events) {
  let measured = null;
  return events.flatMap((event) => {
    if (event.kind === "manoeuvre_measured") measured = event;
    if (event.kind !== "track_manoeuvred") return [];
    const burn = { ...(measured ?? event), time: event.time };
    measured = null;
    return [burn];
  });
}

/** The burns and bias steps among `events`, as marks for a plot. */
export const marksOf = (events) => [
  ...burnsOf(events).map((burn) => ({ seconds: secondsOf(burn.burn_time), label: `burn ${speedText(burn.delta_v_mps)}` })),
  ...events.filter(({ kind }) => kind === "bias_step").map((step) => ({ seconds: secondsOf(step.step_time ?? step.time), label: "bias step" })),
];
