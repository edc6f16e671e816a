// Buttons that save a reply as a file.

import { download } from "./api.js";
import { html } from "./shared/dom.js";

/** A button for each [label, route, format], and a place for a fault. `more()` gives any other parameters. */
export function downloadButtons(downloads, more = () => ({})) {
  const fault = html("span", { role: "alert" });
  const button = ([label, route, format]) => {
    const onclick = () => download(route, { format, ...more() }).then(() => "", (error) => `Not downloaded: ${error.message}`).then((text) => (fault.textContent = text));
    return html("button", { type: "button", "aria-label": `Download ${label}`, onclick }, `↓ ${label}`);
  };
  return [downloads.map(button), fault];
}
