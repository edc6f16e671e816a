// The globe and its controls. It looks at GCRF from far away, so orbits keep still and the Earth turns.

import { loadLand } from "./earth.js";
import { paintScene } from "./scene.js";
import { card, html } from "./shared/dom.js";
import { EARTH_RADIUS_M, norm, plus, unit } from "./shared/orbit.js";

const ZOOM_STEP = 1.3;
const TURN_STEP_RAD = 0.12;
const HIT_RADIUS_PX = 12;
const FOLLOW_SLACK_RAD = 0.7;
const EASING_MS = 140;

let landLoading = null;
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

export class Globe {
  #scene = { tracks: [], sensors: [], spotlit: null, seconds: Date.now() / 1000, land: null };
  #view = { longitude: 0, latitude: 0.4, zoom: 1, reach: 1.25 * EARTH_RADIUS_M };
  #heading = null;
  #steered = false;
  #marks = [];
  #hovered = null;
  #frame = 0;

  constructor() {
    this.canvas = html("canvas", {
      class: "globe", tabindex: 0, role: "img",
      "aria-label": "A globe with the sensors, their lines of sight and the tracks. Arrow keys turn it; plus and minus zoom.",
      onkeydown: (event) => this.#onKey(event),
      onpointerdown: (event) => this.#onPress(event),
      onpointermove: (event) => this.#hover(this.#markAt(event)),
      onpointerleave: () => this.#hover(null),
    });
    const button = (text, label, onclick) => html("button", { type: "button", "aria-label": label, onclick }, text);
    const tools = html("div", { class: "tools" },
      button("−", "Zoom out", () => this.#zoom(1 / ZOOM_STEP)),
      button("+", "Zoom in", () => this.#zoom(ZOOM_STEP)),
      button("Follow", "Follow the plotted track", () => this.#follow(true)));
    const entries = { sensor: "sensor", sight: "line of sight", track: "track", unseen: "not seen lately" };
    const key = html("p", { class: "key" }, Object.entries(entries).map(([kind, text]) => html("span", { class: kind }, text)));
    this.element = card("Sensors and tracks", { kind: "globe-card", tools }, this.canvas, key);
    this.repaint = () => (this.#frame ||= requestAnimationFrame(() => this.#paint()));
    this.resizes = new ResizeObserver(this.repaint);
    this.resizes.observe(this.canvas);
    addEventListener("themechange", this.repaint);
    this.#loadLand();
  }

  /** `spotlit` is the id of the track to follow; `seconds` is the time of the data, if there is any. */
  update(tracks, sensors, spotlit, seconds) {
    const placed = sensors.filter(({ frame }) => frame?.position_m);
    Object.assign(this.#scene, { tracks, sensors: placed, spotlit, seconds: seconds ?? this.#scene.seconds });
    const positions = [...tracks, ...placed.map(({ frame }) => frame)].map((row) => norm(row.position_m));
    const radii = Float64Array.from(positions).sort();
    // Fit nearly everything in, but let no stray track shrink the Earth to a dot, and do not breathe with each orbit.
    const reach = Math.max(1.2 * EARTH_RADIUS_M, 1.06 * (radii[Math.floor(0.9 * radii.length)] ?? 0));
    if (reach > this.#view.reach || reach < 0.7 * this.#view.reach) this.#view.reach = 1.02 * reach;
    if (!this.#scene.land) this.#loadLand();
    this.#follow(false);
  }

  destroy() {
    cancelAnimationFrame(this.#frame);
    this.resizes.disconnect();
    removeEventListener("themechange", this.repaint);
  }

  async #loadLand() {
    landLoading ??= loadLand();
    try {
      this.#scene.land = await landLoading;
      this.repaint();
    } catch {
      landLoading = null; // the gateway is away; the next update tries again
    }
  }

  /** Turn toward the plotted track when it nears the edge, unless the user has turned the globe. */
  #follow(asked) {
    if (asked) [this.#steered, this.#view.zoom] = [false, 1];
    const { tracks, sensors, spotlit } = this.#scene;
    const target = tracks.find(({ track_id }) => track_id === spotlit) ?? sensors[0]?.frame;
    if (target && !this.#steered) {
      // Look a little ahead of it, so that the next turn is longer in coming.
      const [x, y, z] = unit(plus(target.position_m, target.velocity_mps ?? [0, 0, 0], 200));
      // Never from the equator, where the geostationary belt would be a line.
      const heading = { longitude: Math.atan2(y, x), latitude: Math.abs(z) < 0.3 ? 0.4 : clamp(Math.asin(z), -1.1, 1.1) };
      const gap = Math.hypot(...this.#turnTo(heading));
      if (this.#marks.length === 0) Object.assign(this.#view, heading);
      else if (asked || gap > FOLLOW_SLACK_RAD) this.#heading = { ...heading, ms: performance.now() };
    }
    this.repaint();
  }

  #turnTo({ longitude, latitude }) {
    const east = longitude - this.#view.longitude;
    return [Math.atan2(Math.sin(east), Math.cos(east)), latitude - this.#view.latitude];
  }

  #paint() {
    this.#frame = 0;
    if (this.#heading) {
      const [east, north] = this.#turnTo(this.#heading);
      const atOnce = matchMedia("(prefers-reduced-motion: reduce)").matches || Math.hypot(east, north) < 0.005;
      const now = performance.now();
      const share = atOnce ? 1 : 1 - Math.exp((this.#heading.ms - now) / EASING_MS);
      this.#heading.ms = now;
      this.#view.longitude += share * east;
      this.#view.latitude += share * north;
      if (atOnce) this.#heading = null;
      else this.repaint();
    }
    this.#marks = paintScene(this.canvas, this.#scene, this.#view, this.#hovered);
  }

  #turn(east, north) {
    [this.#steered, this.#heading] = [true, null];
    this.#view.longitude += east;
    this.#view.latitude = clamp(this.#view.latitude + north, -Math.PI / 2, Math.PI / 2);
    this.repaint();
  }

  #zoom(factor) {
    this.#view.zoom = clamp(this.#view.zoom * factor, 0.1, 20);
    this.repaint();
  }

  #onKey(event) {
    const turn = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const zoom = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(turn || zoom)) return;
    event.preventDefault();
    if (turn) this.#turn(turn[0] * TURN_STEP_RAD, turn[1] * TURN_STEP_RAD);
    else this.#zoom(zoom);
  }

  #onPress(press) {
    if (press.button !== 0) return;
    const drag = new AbortController();
    const listen = (type, listener) => this.canvas.addEventListener(type, listener, { signal: drag.signal });
    let last = press;
    this.canvas.setPointerCapture(press.pointerId);
    listen("pointermove", (event) => {
      if (last === press && Math.hypot(event.x - press.x, event.y - press.y) < 4) return;
      const perPixel = 2.4 / (this.canvas.clientHeight * this.#view.zoom);
      this.#turn((last.x - event.x) * perPixel, (event.y - last.y) * perPixel);
      last = event;
    });
    listen("pointerup", () => {
      const mark = last === press && this.#markAt(press);
      if (mark) location.hash = mark.place();
    });
    listen("lostpointercapture", () => drag.abort());
  }

  #markAt({ offsetX, offsetY }) {
    let [nearest, least] = [null, HIT_RADIUS_PX];
    for (const mark of this.#marks) {
      const distance = Math.hypot(mark.x - offsetX, mark.y - offsetY);
      if (distance < least) [nearest, least] = [mark, distance];
    }
    return nearest;
  }

  #hover(mark) {
    if ((mark?.id ?? null) === this.#hovered) return;
    this.#hovered = mark?.id ?? null;
    this.canvas.classList.toggle("over-mark", Boolean(mark));
    this.repaint();
  }
}
