// The plane in which two objects pass: one's body at the origin, and about the other, the error of both.

import { svg } from "./shared/dom.js";
import { lengthText } from "./shared/format.js";

const MARGIN = { left: 58, right: 10, top: 8, bottom: 40 };
const SIGMAS = [3, 2, 1];
const SAME_SCALE_WITHIN = 4;

/** Round values from `low` to `high`, about `count` of them. */
function ticksOf(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** `stretch` says how much finer the vertical scale is. An error is often a thousand times as long as it is wide. */
export function planePicture({ plane, radius_m }, width) {
  const height = Math.min(380, Math.max(260, 0.6 * width));
  const sizes = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const ends = plane.miss_m.map((miss, axis) =>
    [Math.min(-radius_m, miss - 3 * plane.sigmas_m[axis]), Math.max(radius_m, miss + 3 * plane.sigmas_m[axis])]);
  let scales = ends.map(([low, high], axis) => sizes[axis] / (1.15 * (high - low)));
  if (scales[1] < SAME_SCALE_WITHIN * scales[0]) scales = scales.map(() => Math.min(...scales));
  const middles = ends.map(([low, high]) => (low + high) / 2);
  const x = (metres) => MARGIN.left + sizes[0] / 2 + (metres - middles[0]) * scales[0];
  const y = (metres) => MARGIN.top + sizes[1] / 2 - (metres - middles[1]) * scales[1];
  const [across, up] = [70, 50].map((pixels, axis) => {
    const half = sizes[axis] / scales[axis] / 2;
    const [unit, size] = Math.abs(middles[axis]) + half > 3000 ? ["km", 1e3] : ["m", 1];
    const ticks = ticksOf(middles[axis] - half, middles[axis] + half, sizes[axis] / pixels);
    return { unit, ticks, text: (metres) => String(Number((metres / size).toPrecision(6))).replace("-", "−") };
  });
  const [cx, cy, bottom] = [x(plane.miss_m[0]), y(plane.miss_m[1]), height - MARGIN.bottom];
  const label = `The encounter's plane: a miss of ${lengthText(Math.hypot(...plane.miss_m))}, with an error of ${plane.sigmas_m.map(lengthText).join(" by ")}`;
  const element = svg("svg", { class: "plane", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    across.ticks.map((at) => [
      svg("line", { class: "grid", x1: x(at), x2: x(at), y1: MARGIN.top, y2: bottom }),
      svg("text", { x: Math.min(x(at), width - 16), y: bottom + 15, "text-anchor": "middle" }, across.text(at)),
    ]),
    up.ticks.map((at) => [
      svg("line", { class: "grid", x1: MARGIN.left, x2: width - MARGIN.right, y1: y(at), y2: y(at) }),
      svg("text", { x: MARGIN.left - 6, y: y(at) + 4, "text-anchor": "end" }, up.text(at)),
    ]),
    svg("rect", { class: "border", x: MARGIN.left, y: MARGIN.top, width: sizes[0], height: sizes[1] }),
    svg("text", { x: x(middles[0]), y: height - 6, "text-anchor": "middle" }, `along the error's long axis (${across.unit})`),
    svg("text", { transform: `translate(12 ${y(middles[1])}) rotate(-90)`, "text-anchor": "middle" }, `along its short axis (${up.unit})`),
    SIGMAS.map((count) => svg("ellipse", { class: "sigma", cx, cy, rx: count * plane.sigmas_m[0] * scales[0], ry: count * plane.sigmas_m[1] * scales[1] })),
    svg("line", { class: "miss", x1: x(0), y1: y(0), x2: cx, y2: cy }),
    svg("circle", { class: "centre", cx, cy, r: 3 }),
    svg("ellipse", { class: "body", cx: x(0), cy: y(0), rx: Math.max(2, radius_m * scales[0]), ry: Math.max(2, radius_m * scales[1]) }));
  return { element, stretch: scales[1] / scales[0] };
}
