// Orders about a track, and a newer catalog.

import { post, trackRoute } from "./api.js";
import { card, html, show } from "./shared/dom.js";
import { countText } from "./shared/format.js";

const field = (label, input) => html("label", {}, html("span", { class: "note" }, label), input);
const textInput = (more = {}) => html("input", { required: true, autocomplete: "off", ...more });

export function upkeepPage({ track: trackId = "" }) {
  const key = textInput({ type: "password", required: false });
  const track = textInput({ value: trackId });
  const [name, into] = [textInput(), textInput()];
  const priority = textInput({ type: "number", min: 0, max: 1000, step: "any", value: 1 });
  const [force, file] = [html("input", { type: "checkbox" }), html("input", { type: "file", required: true })];

  /** `act` gives the text to show, or nothing if the user thought better of it. */
  function form(title, note, fields, act) {
    const [answer, button] = [html("p", { "aria-live": "polite" }), html("button", {}, title)];
    async function onsubmit(event) {
      event.preventDefault();
      button.disabled = true;
      show(answer, await act().catch((error) => html("span", { class: "refusal" }, `Not done: ${error.message}`)));
      button.disabled = false;
    }
    return card(title, { note }, html("form", { class: "order", onsubmit }, fields, button), answer);
  }

  async function order(action, body, done, question) {
    if (!track.reportValidity() || (question && !confirm(question))) return null;
    const { obeyed, note } = await post(trackRoute(track.value, `/${action}`), JSON.stringify(body), key.value);
    return `${obeyed ? done : "The order is stored, and waits for a worker."} ${note ?? ""}`;
  }

  async function loadCatalog() {
    const { entries, skipped } = await post("v1/catalog", file.files[0], key.value);
    return [`The catalog now has ${countText(entries)} objects.`, skipped.length > 0 && ` Some entries were left out, the first at ${skipped[0]}`];
  }

  const element = html("div", { class: "stack" },
    html("h1", {}, "Upkeep"),
    html("div", { class: "card order" }, field("Track", track), field("Write key, if keys are set; it is not kept", key)),
    html("div", { class: "columns" },
      form("Rename", "All its rows get the name. The track's id stays.", field("Object's name", name),
        () => order("rename", { object_id: name.value }, `${track.value} is now ${name.value}.`)),
      form("Set priority", "For the plan: 1 is usual, and 0 is never.", field("Priority", priority),
        () => order("priority", { priority: priority.valueAsNumber }, `${track.value} has priority ${priority.value}.`)),
      form("Merge", "This track ends, and later sightings go to the other.", [field("Into track", into), html("label", { class: "check" }, force, "Even if unlike")],
        () => order("merge", { into: into.value, force: force.checked }, `Merged into ${into.value}.`, `Merge ${track.value} into ${into.value}? This cannot be undone.`)),
      form("Retire", "It leaves the lists, the plan and the screening. Its history stays.", [],
        () => order("retire", {}, `${track.value} is retired.`, `Retire ${track.value}? This cannot be undone.`)),
      form("Load catalog", "TLEs or OMMs. They replace the whole catalog.", field("File", file), loadCatalog)));
  return { title: "Upkeep", element, async refresh() {}, destroy() {} };
}
