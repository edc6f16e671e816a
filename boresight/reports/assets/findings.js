// What seems wrong with the input. Any code is shown, so a new one needs nothing here.

import { html } from "./dom.js";
import { countText } from "./format.js";
import { sensorLink } from "./places.js";

const MAX_FINDINGS_SHOWN = 100;

const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? html("code", {}, part) : part));

export const noTrackNotice = (why) => Boolean(why) && html("section", { class: "notice findings" },
  html("h2", {}, "Why there is no track"), html("p", {}, withCode(why)));

function findingItem({ code, sensor_id, object_id, text }, hasPage) {
  const sensor = sensor_id != null && ["Sensor ", hasPage(sensor_id) ? sensorLink(sensor_id) : sensor_id];
  return html("li", {},
    html("span", { class: "badge warn" }, code.replaceAll("_", " ")),
    html("strong", {}, sensor || (object_id != null && `Object ${object_id}`)),
    html("p", {}, withCode(text)));
}

/** Nothing if there are none. `total` counts them all, and `rest` says where to find those that are not shown. */
export function findingList(findings, { total = findings.length, rest, hasPage = () => true } = {}) {
  const shown = findings.slice(0, MAX_FINDINGS_SHOWN);
  return shown.length > 0 && html("section", { class: "notice findings" },
    html("h2", {}, `${countText(total)} finding${total === 1 ? "" : "s"} about the input`),
    html("ul", { tabindex: 0, "aria-label": "Findings" }, shown.map((finding) => findingItem(finding, hasPage))),
    total > shown.length && html("p", { class: "note" }, `${countText(shown.length)} are shown. ${rest}`));
}
