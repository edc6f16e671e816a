// The histories that a page plots. Each is fetched thinned and then only extended, which is cheap and keeps dots still.

import { get, sensorRoute, trackRoute } from "./api.js";
import { isoOf, secondsOf, withSeconds } from "./shared/format.js";

const PLOTTED_ROWS = 500;
// A late pass revises old rows, so each history is fetched whole now and then.
const RELOAD_MS = 60000;

export class Histories {
  #held = new Map();

  /** The fused track's rows, or those of one sensor's own track. `spanS` seconds up to `newest`, or all if it is 0. */
  track(id, { sensorId = null, ...span } = {}) {
    return this.#rows(trackRoute(id, "/history"), "states", sensorId, span);
  }

  bias(id, span = {}) {
    return this.#rows(sensorRoute(id, "/bias/history"), "biases", null, span);
  }

  async #rows(route, listName, sensor_id, { spanS = 0, newest = null }) {
    const now = performance.now();
    for (const [name, { loadedAt, rows }] of this.#held) {
      if (now - loadedAt > RELOAD_MS || rows.length > 2 * PLOTTED_ROWS) this.#held.delete(name);
    }
    const name = JSON.stringify([route, sensor_id, spanS]);
    const { loadedAt = now, rows: old = [] } = this.#held.get(name) ?? {};
    const earliest = spanS && newest ? secondsOf(newest) - spanS : null;
    const start = old.at(-1)?.time ?? (earliest && isoOf(earliest));
    const fresh = (await get(route, { thin: PLOTTED_ROWS, sensor_id, start }))[listName].map(withSeconds);
    const rows = (old.length ? extended(old, fresh) : fresh).filter(({ seconds }) => seconds >= (earliest ?? -Infinity));
    this.#held.set(name, { loadedAt, rows });
    return rows;
  }
}

/** `fresh` starts with the last of `old`. Rows are added no closer than the plot can show, but the newest always is. */
function extended(old, fresh) {
  if (!fresh.length) return old;
  const rows = old.slice(0, -1);
  const spacing = (fresh.at(-1).seconds - old[0].seconds) / PLOTTED_ROWS;
  for (const row of fresh) {
    if (!rows.length || row === fresh.at(-1) || row.seconds - rows.at(-1).seconds >= spacing) rows.push(row);
  }
  return rows;
}
