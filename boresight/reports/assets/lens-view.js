// The lens that the stars have shown, and what it leaves of their residuals across the image.

import { emptyNote, html, svg } from "./dom.js";
import { angleText, countText, fixedText, numberText } from "./format.js";

const LENS_SIDE = 320;
const LONGEST_ARROW = 26;
const NOTABLE_SIGMAS = 3.5; // noise alone takes one part of the image in 450 beyond this

/** `health` is a sensor's, and has a `lens`. */
export function residualView({ lens, noise_rad }) {
  if (!lens.residuals.length) return emptyNote("No star has been matched yet.");
  const scale = LENS_SIDE / Math.max(...lens.image_px);
  const [width, height] = lens.image_px.map((side) => side * scale);
  const noisePx = noise_rad * lens.focal_length_px;
  const fullPx = Math.max(noisePx, ...lens.residuals.map(([, , dx, dy]) => Math.hypot(dx, dy)));
  const gain = LONGEST_ARROW / fullPx;
  const isNotable = ([, , dx, dy, stars]) => Math.hypot(dx, dy) > (NOTABLE_SIGMAS * noisePx) / Math.sqrt(stars);
  const arrow = (cell) => {
    const [x, y, dx, dy, stars] = cell;
    const [length, turn] = [Math.hypot(dx, dy) * gain, (Math.atan2(dy, dx) * 180) / Math.PI];
    const head = Math.min(4, length / 2);
    return svg("g", { class: `residual ${isNotable(cell) ? "notable" : ""}`, transform: `translate(${(x + 0.5) * scale} ${(y + 0.5) * scale}) rotate(${turn})` },
      svg("title", {}, `${fixedText(dx, 3)}, ${fixedText(dy, 3)} px, the mean of about ${countText(stars)} stars`),
      svg("circle", { r: Math.min(LONGEST_ARROW, (2 * noisePx * gain) / Math.sqrt(stars)) }),
      svg("path", { d: `M0 0H${length}m${-head} ${-head / 1.6}l${head} ${head / 1.6}l${-head} ${head / 1.6}` }));
  };
  const [cx, cy] = lens.principal_point_px.map((place) => (place + 0.5) * scale);
  const notable = lens.residuals.filter(isNotable).length;
  return [
    svg("svg", { class: "frame", viewBox: `-20 -4 ${width + 40} ${height + 24}`, role: "img", "aria-label": "The stars' mean residuals across the image" },
      svg("rect", { class: "sky", width, height, rx: 3 }),
      svg("path", { class: "reticle", d: `M${cx} 0v${height}M0 ${cy}h${width}` }),
      lens.residuals.map(arrow),
      svg("path", { class: "ruler", d: `M0 ${height + 10}h${LONGEST_ARROW}` }),
      svg("text", { x: LONGEST_ARROW + 6, y: height + 14 }, `${numberText(fullPx)} px`),
      svg("text", { x: width, y: height + 14, "text-anchor": "end" }, `${lens.image_px.map(countText).join(" × ")} px, y down`)),
    html("p", { class: "key" },
      notable
        ? `${notable} of ${lens.residuals.length} parts, in orange, are off by more than noise explains.`
        : "No part is off by more than noise explains."),
  ];
}

export function lensFields({ lens, noise_rad }) {
  const { focal_length_px: found, declared_focal_length_px: declared } = lens;
  // To the second digit of the sigma.
  const withSigma = (value, sigma, unit) => {
    const places = sigma > 0 ? Math.min(9, Math.max(0, 1 - Math.floor(Math.log10(sigma)))) : 3;
    return sigma > 0 ? `${fixedText(value, places)} ± ${fixedText(sigma, places)}${unit}` : `${fixedText(value, places)}${unit}, as declared`;
  };
  const fields = [
    ["focal length", withSigma(found, lens.focal_length_sigma_px, " px")],
    ["against the description", `${found > declared ? "+" : ""}${fixedText(100 * (found / declared - 1), 3)}%`],
    ["distortion k1", withSigma(lens.k1, lens.k1_sigma, "")],
    ["principal point", `${lens.principal_point_px.map((place) => fixedText(place, 1)).join(", ")} px`],
    ["centroid noise in use", `${angleText(noise_rad)}, ${numberText(noise_rad * found)} px`],
  ];
  return html("dl", { class: "fields" }, fields.map(([label, text]) => html("div", {}, html("dt", {}, label), html("dd", {}, text))));
}
