// A camera's latest frame, with each detection marked by what it was taken for.

import { emptyNote, html, svg } from "./dom.js";
import { dateTimeText } from "./format.js";

const FRAME_SIDE = 320;
const MAX_NAMED_DETECTIONS = 12;
const DETECTION_MARKS = {
  star: "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0 -14 0",
  object: "M-7 -7h14v14h-14z",
  unmatched: "M-7 -7l4 4M7 -7l-4 4M-7 7l4 -4M7 7l-4 -4",
};

const detectionName = ({ hip, object_id, track_id }) => (hip ? `HIP ${hip}` : (object_id ?? track_id));

export function frameView(description, frame) {
  if (!frame?.detections || !description?.width_px) return emptyNote("No camera frame to show.");
  const scale = FRAME_SIDE / Math.max(description.width_px, description.height_px);
  const [width, height] = [description.width_px * scale, description.height_px * scale];
  const named = frame.detections.length <= MAX_NAMED_DETECTIONS;
  const mark = (detection) => {
    const [x, y] = [(detection.x_px + 0.5) * scale, (detection.y_px + 0.5) * scale];
    const [name, onLeft] = [detectionName(detection), x > 0.7 * width];
    return svg("g", { class: detection.kind, transform: `translate(${x} ${y})` },
      svg("title", {}, `${name ?? detection.kind}, magnitude ${detection.magnitude ?? "unknown"}`),
      svg("circle", { class: "light", r: Math.min(3.5, Math.max(1, 4.6 - 0.4 * (detection.magnitude ?? 7))) }),
      svg("path", { class: "ring", d: DETECTION_MARKS[detection.kind] }),
      named && name && svg("text", { class: "name", x: onLeft ? -11 : 11, y: 4, "text-anchor": onLeft ? "end" : "start" }, name.slice(0, 20)));
  };
  const tally = Object.keys(DETECTION_MARKS).map((kind) => {
    const count = frame.detections.filter((detection) => detection.kind === kind).length;
    return html("span", { class: kind }, `${count} ${kind}${count === 1 || kind === "unmatched" ? "" : "s"}`);
  });
  const label = (x, y, anchor, text, turn = 0) => svg("text", { transform: `translate(${x} ${y}) rotate(${turn})`, "text-anchor": anchor }, text);
  return [
    svg("svg", { class: "frame", viewBox: `-20 -4 ${width + 40} ${height + 24}`, role: "img", "aria-label": "The latest frame" },
      svg("rect", { class: "sky", width, height, rx: 3 }),
      svg("path", { class: "reticle", d: `M${width / 2} 0v${height}M0 ${height / 2}h${width}` }),
      label(0, height + 14, "start", "0"),
      label(width / 2, height + 14, "middle", "x (px)"),
      label(width, height + 14, "end", String(description.width_px - 1)),
      label(-6, 0, "end", "0", -90),
      label(-6, height / 2, "middle", "y (px)", -90),
      label(-6, height, "start", String(description.height_px - 1), -90),
      frame.detections.map(mark)),
    html("p", { class: "key" }, tally, html("span", {}, dateTimeText(frame.time))),
  ];
}
