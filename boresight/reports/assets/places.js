// The address of each page. All that a page shows is in its address, so a link can be shared.

import { html } from "./dom.js";

const placeOf = (kind, id) => `#/${kind}?${new URLSearchParams({ id })}`;
export const trackPlace = (id) => placeOf("track", id);
export const sensorPlace = (id) => placeOf("sensor", id);
export const approachPlace = (id) => placeOf("approach", id);
export const trackLink = (id) => html("a", { href: trackPlace(id), title: id }, id);
export const sensorLink = (id) => html("a", { href: sensorPlace(id), title: id }, id);

export function currentPlace() {
  const [page, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
  return { page, choices: Object.fromEntries(new URLSearchParams(query)) };
}

/** Put choices into the address without a new step in the browser's history. An empty one is taken out. */
export function rememberChoices(changes) {
  const { page, choices } = currentPlace();
  const query = String(new URLSearchParams(Object.entries({ ...choices, ...changes }).filter(([, value]) => value)));
  history.replaceState(null, "", `#/${page}${query && `?${query}`}`);
}
