// The Earth as the globe draws it: coasts, dots on the land, the angle it has turned through, and where the Sun is.

const DOT_COUNT = 26000;
const MASK_WIDTH = 720;
const MASK_HEIGHT = 360;
const J2000_SECONDS = 946728000;
const DEGREE = Math.PI / 180;

/** The rings of a TopoJSON land object, as [longitude, latitude] in degrees, with no jump at the date line. */
function landRings({ arcs, objects, transform: { scale, translate } }) {
  const lines = arcs.map((steps) => {
    let [x, y] = [0, 0];
    return steps.map(([dx, dy]) => [(x += dx) * scale[0] + translate[0], (y += dy) * scale[1] + translate[1]]);
  });
  return objects.land.geometries[0].arcs.flat().map((indices) => {
    const points = indices.flatMap((index) => (index < 0 ? [...lines[~index]].reverse() : lines[index]));
    let last = points[0][0];
    return points.map(([east, north]) => [(last = east + 360 * Math.round((last - east) / 360)), north]);
  });
}

function landMask(rings) {
  const context = new OffscreenCanvas(MASK_WIDTH, MASK_HEIGHT).getContext("2d", { willReadFrequently: true });
  // Antarctica's ring ends a whole turn from its start, and is closed by way of the pole.
  const closing = (ring) => (Math.abs(ring.at(-1)[0] - ring[0][0]) > 180 ? `V-90H${ring[0][0]}Z` : "Z");
  const outline = new Path2D(rings.map((ring) => `M${ring.join(" ")}${closing(ring)}`).join(""));
  for (const turn of [-MASK_WIDTH, 0, MASK_WIDTH]) {
    context.setTransform(MASK_WIDTH / 360, 0, 0, -MASK_HEIGHT / 180, MASK_WIDTH / 2 + turn, MASK_HEIGHT / 2);
    context.fill(outline, "evenodd");
  }
  return context.getImageData(0, 0, MASK_WIDTH, MASK_HEIGHT).data;
}

/** Unit vectors fixed to the Earth: lines of them along the `coasts`, and the `dots` of an even lattice that are on land. */
export async function loadLand() {
  const reply = await fetch(new URL("world-atlas/land-110m.json", import.meta.url));
  const rings = landRings(await reply.json());
  const mask = landMask(rings);
  const dots = [];
  for (let index = 0; index < DOT_COUNT; index++) {
    const latitude = Math.asin(1 - (2 * index + 1) / DOT_COUNT);
    const longitude = ((index * Math.PI * (3 - Math.sqrt(5))) % (2 * Math.PI)) - Math.PI;
    const column = Math.floor((0.5 + longitude / (2 * Math.PI)) * MASK_WIDTH);
    const row = Math.floor((0.5 - latitude / Math.PI) * MASK_HEIGHT);
    if (mask[4 * (row * MASK_WIDTH + column) + 3] > 127) dots.push(direction(longitude, latitude));
  }
  return { dots, coasts: rings.map((ring) => ring.map(([east, north]) => direction(east * DEGREE, north * DEGREE))) };
}

export const direction = (longitude, latitude) =>
  [Math.cos(latitude) * Math.cos(longitude), Math.cos(latitude) * Math.sin(longitude), Math.sin(latitude)];

const daysSince2000 = (seconds) => (seconds - J2000_SECONDS) / 86400;

export const earthRotationAngle = (seconds) => 2 * Math.PI * ((0.779057273264 + 1.002737811911 * daysSince2000(seconds)) % 1);

/** Good to half a degree, which is enough to shade the night. */
export function sunDirection(seconds) {
  const days = daysSince2000(seconds);
  const longitude = (280.46 + 0.9856474 * days + 1.915 * Math.sin((357.53 + 0.9856003 * days) * DEGREE)) * DEGREE;
  const obliquity = 23.44 * DEGREE;
  return [Math.cos(longitude), Math.cos(obliquity) * Math.sin(longitude), Math.sin(obliquity) * Math.sin(longitude)];
}
