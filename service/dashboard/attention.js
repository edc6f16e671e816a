// What needs an operator's attention. It asks only for the head of each list, so its cost does not grow with the tracks.

import { get } from "./api.js";
import { outlookBadge, outlookText } from "./overdue.js";
import { html, show } from "./shared/dom.js";
import { burnsOf } from "./shared/events.js";
import { findingList } from "./shared/findings.js";
import { countText, dayClockText, isoOf, lengthText, probabilityText, secondsOf, speedText } from "./shared/format.js";
import { approachPlace, sensorLink, trackLink } from "./shared/places.js";

const SHOWN = 4;
const BURNS_FOR_S = 86400;
const LISTS_EVERY_MS = 3000;

const note = (text) => html("span", { class: "note" }, text);

function concern(title, { count, items, calm, tone = "warn", href, more = "" }) {
  const heading = [html("span", { class: `badge ${count ? tone : count === 0 ? "good" : ""}` }), count == null ? title : `${title}: ${countText(count)}${more}`];
  return html("section", { class: "card", "aria-label": title },
    html("h2", {}, href ? html("a", { href }, heading) : heading),
    items.length ? html("ul", {}, items.slice(0, SHOWN).map((item) => html("li", {}, item))) : html("p", { class: "note" }, calm),
    count > SHOWN && html("p", { class: "note" }, `and ${countText(count - SHOWN)}${more} more`));
}

function overdueConcern({ tracks, summary }) {
  const counts = summary?.counts;
  return concern("Overdue objects", {
    count: counts && counts.outgrown + counts.at_risk + counts.overdue, href: "#/overdue", tone: counts?.outgrown ? "bad" : "warn",
    calm: counts ? "None is overdue, or near to outgrowing a field." : summary?.remarks[0] ?? "Not worked out yet.",
    items: tracks.filter((row) => row.status !== "fresh").map((row) => [trackLink(row.track_id), " ", outlookBadge(row), " ", note(outlookText(row, summary.time))]),
  });
}

const approachConcern = ({ conjunctions, screening, next }) =>
  concern("Close approaches", {
    count: screening?.start && conjunctions.length, more: next ? "+" : "", href: "#/approaches", tone: "bad",
    calm: screening?.fault ?? (screening ? `No alert up to ${dayClockText(screening.end)}.` : "Not screened yet."),
    items: conjunctions.map((row) => [html("a", { href: approachPlace(row.conjunction_id) }, row.object_ids.join(" and ")), " ",
      note(`${dayClockText(row.time)} · ${lengthText(row.miss_m)} · ${row.covariance_guessed ? "~" : ""}${probabilityText(row.probability)}`)]),
  });

function burnConcern(events) {
  const burns = [...Map.groupBy(events, (event) => event.track_id).values()].flatMap(burnsOf).sort((a, b) => b.time.localeCompare(a.time));
  return concern("Burns", {
    count: burns.length, calm: "None in the last day.", tone: "busy",
    items: burns.map((burn) => [trackLink(burn.track_id), " ", note(`${speedText(burn.delta_v_mps)} at ${dayClockText(burn.burn_time)}`)]),
  });
}

function silenceConcern(sensors) {
  const silent = sensors.filter((row) => row.silent_since);
  return concern("Silent sensors", {
    count: silent.length, calm: sensors.length ? "All are reporting." : "There is no sensor yet.", tone: "bad",
    items: silent.map((row) => [sensorLink(row.sensor_id), " ", note(`since ${dayClockText(row.silent_since)}`)]),
  });
}

async function recentBurns(newestTime) {
  if (!newestTime) return [];
  const start = isoOf(secondsOf(newestTime) - BURNS_FOR_S);
  const replies = await Promise.all(["manoeuvre_measured", "track_manoeuvred"].map((kind) => get("v1/events", { kind, start, latest: 1000 })));
  return replies.flatMap((reply) => reply.events).sort((a, b) => secondsOf(b.time) - secondsOf(a.time));
}

export class Attention {
  #findings = html("div", { class: "optional" });
  #concerns = html("div", { class: "concerns" });
  #lists = null;
  #askedMs = -Infinity;
  element = html("section", { class: "stack", "aria-label": "What needs attention" }, this.#findings, this.#concerns);

  /** `sensors` is a promise of their rows. */
  async refresh(status, sensors) {
    if (performance.now() - this.#askedMs > LISTS_EVERY_MS) {
      this.#lists = await Promise.all([get("v1/overdue", { limit: SHOWN }), get("v1/conjunctions", { alert: true, limit: 100 }), recentBurns(status.newest_time)]);
      this.#askedMs = performance.now();
    }
    const [overdue, approaches, burns] = this.#lists;
    show(this.#findings, findingList(status.findings, { total: status.finding_count, rest: "All are at /v1/findings." }));
    show(this.#concerns, approachConcern(approaches), overdueConcern(overdue), burnConcern(burns), silenceConcern(await sensors));
  }
}
