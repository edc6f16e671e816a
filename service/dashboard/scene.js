// Paints the globe.

import { direction, earthRotationAngle, sunDirection } from "./earth.js";
import { pageFont, themeColour } from "./shared/dom.js";
import { EARTH_RADIUS_M, cross, dot, norm, pathOf, plus, scaled } from "./shared/orbit.js";
import { sensorPlace, trackPlace } from "./shared/places.js";

// Beyond this many, trails and names would hide more than they show.
const FEW_MARKS = 30;
const MAX_SIGHTS_MATCHED = 200000;
const TRAIL_RAD = 0.6;
const BARE_SIGHT_M = 2.5e6;
const TAU = 2 * Math.PI;

class Projection {
  constructor(width, height, { longitude, latitude, zoom, reach }) {
    this.toward = direction(longitude, latitude);
    this.right = [-Math.sin(longitude), Math.cos(longitude), 0];
    this.up = cross(this.toward, this.right);
    this.scale = (zoom * (Math.min(width, height - 36) / 2)) / reach;
    this.radius = EARTH_RADIUS_M * this.scale;
    this.centre = [width / 2, height / 2];
  }

  /** Where a GCRF position falls on the canvas, and whether the Earth hides it. */
  of(position) {
    const [across, above] = [dot(position, this.right) * this.scale, dot(position, this.up) * this.scale];
    const hidden = dot(position, this.toward) < 0 && across * across + above * above < this.radius * this.radius;
    return { x: this.centre[0] + across, y: this.centre[1] - above, hidden };
  }

  /** The visible parts of some lines. */
  trace(lines) {
    const path = new Path2D();
    for (const points of lines) {
      let drawing = false;
      for (const { x, y, hidden } of points.map((point) => this.of(point))) {
        if (!hidden) path[drawing ? "lineTo" : "moveTo"](x, y);
        drawing = !hidden;
      }
    }
    return path;
  }
}

/** Returns the marks that can be seen, each {x, y, id, place()}. */
export function paintScene(canvas, scene, view, hovered) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  if (!width || !height) return [];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const projection = new Projection(width, height, view);
  paintEarth(context, projection, scene);
  paintPaths(context, projection, scene, hovered);
  const marks = paintMarks(context, projection, scene);
  paintNames(context, marks, scene.spotlit, hovered);
  return marks;
}

function paint(context, method, path, colour, alpha, width = 1) {
  context.fillStyle = context.strokeStyle = themeColour(colour);
  Object.assign(context, { globalAlpha: alpha, lineWidth: width });
  context[method](path);
  context.globalAlpha = 1;
}

function paintEarth(context, projection, { land, seconds }) {
  const { centre: [x, y], radius } = projection;
  const disc = new Path2D();
  disc.arc(x, y, radius, 0, TAU);
  const sea = context.createRadialGradient(x - 0.25 * radius, y - 0.3 * radius, 0.1 * radius, x, y, 1.05 * radius);
  sea.addColorStop(0, themeColour("sea"));
  sea.addColorStop(1, themeColour("sea-edge"));
  context.fillStyle = sea;
  context.fill(disc);
  paint(context, "stroke", disc, "land", 0.35);
  if (land) paintLand(context, projection, land, seconds);
}

function paintLand(context, projection, { dots, coasts }, seconds) {
  const angle = earthRotationAngle(seconds);
  const [cosine, sine, sun] = [Math.cos(angle), Math.sin(angle), sunDirection(seconds)];
  const turned = ([x, y, z]) => scaled([cosine * x - sine * y, sine * x + cosine * y, z], EARTH_RADIUS_M);
  const [day, night] = [new Path2D(), new Path2D()];
  for (const ground of dots.map(turned)) {
    const facing = dot(ground, projection.toward) / EARTH_RADIUS_M;
    if (facing <= 0) continue;
    const point = projection.of(ground);
    const size = Math.min(3, projection.radius / 125) * (0.45 + 0.55 * facing);
    (dot(ground, sun) > 0 ? day : night).rect(point.x - size / 2, point.y - size / 2, size, size);
  }
  paint(context, "fill", day, "land", 0.95);
  paint(context, "fill", night, "land", 0.55);
  paint(context, "stroke", projection.trace(coasts.map((coast) => coast.map(turned))), "land", 0.7, 0.8);
}

/** Along the boresight, as far as the nearest track in the field of view. */
function sightOf({ description, frame }, tracks, steps) {
  const halfField = Math.hypot(description.width_px, description.height_px) / (2 * description.focal_length_px) || 0.01;
  let range = Infinity;
  for (const track of tracks) {
    const offset = plus(track.position_m, frame.position_m, -1);
    const distance = norm(offset);
    // The track's row may be a few seconds older than the frame.
    if (dot(offset, frame.boresight) > distance * Math.cos(halfField + 0.1)) range = Math.min(range, distance);
  }
  const length = range < Infinity ? range : BARE_SIGHT_M;
  return Array.from({ length: steps + 1 }, (_, step) => plus(frame.position_m, frame.boresight, (length * step) / steps));
}

function paintPaths(context, projection, { tracks, sensors, spotlit }, hovered) {
  const chosen = tracks.filter(({ track_id }) => track_id === spotlit || track_id === hovered);
  const orbits = chosen.flatMap((row) => [pathOf(row, Math.PI, 90), pathOf(row, -Math.PI, 90)]);
  paint(context, "stroke", projection.trace(orbits), "series-1", 0.3);
  const frames = sensors.map(({ frame }) => frame).filter(({ velocity_mps }) => norm(velocity_mps) > 1000);
  for (const [rows, colour] of [[frames, "series-0"], [tracks.filter(isSeen), "series-1"]]) {
    if (rows.length > FEW_MARKS) continue;
    // Three lengths, one over the other, fade the trail out.
    for (const part of [1, 0.6, 0.3]) {
      paint(context, "stroke", projection.trace(rows.map((row) => pathOf(row, -part * TRAIL_RAD, 16))), colour, 0.25, 1.5);
    }
  }
  const candidates = sensors.length * tracks.length <= MAX_SIGHTS_MATCHED ? tracks : [];
  const [steps, alpha] = sensors.length > FEW_MARKS ? [3, 0.25] : [24, 0.85];
  const aimed = sensors.filter(({ description }) => !["radar", "laser"].includes(description.kind));
  paint(context, "stroke", projection.trace(aimed.map((sensor) => sightOf(sensor, candidates, steps))), "star", alpha);
}

const isSeen = ({ state }) => state === "tracking" || state === "manoeuvring";

function paintMarks(context, projection, { tracks, sensors }) {
  const marks = [];
  const [seen, unseen, diamonds] = [new Path2D(), new Path2D(), new Path2D()];
  const size = tracks.length > 1000 ? 0.9 : tracks.length > FEW_MARKS ? 2 : 3.5;
  for (const track of tracks) {
    const { x, y, hidden } = projection.of(track.position_m);
    if (hidden) continue;
    const path = isSeen(track) ? seen : unseen;
    if (size < 1) {
      path.rect(x - size, y - size, 2 * size, 2 * size);
    } else {
      path.moveTo(x + size, y);
      path.arc(x, y, size, 0, TAU);
    }
    marks.push({ x, y, id: track.track_id, place: () => trackPlace(track.track_id) });
  }
  const side = sensors.length > FEW_MARKS ? 2.5 : 5;
  for (const { sensor_id, frame } of sensors) {
    const { x, y, hidden } = projection.of(frame.position_m);
    if (hidden) continue;
    diamonds.moveTo(x - side, y);
    for (const [right, down] of [[0, -side], [side, 0], [0, side]]) diamonds.lineTo(x + right, y + down);
    marks.push({ x, y, id: sensor_id, place: () => sensorPlace(sensor_id) });
  }
  paint(context, "fill", unseen, "muted", 0.9);
  paint(context, "fill", seen, "series-1", 1);
  paint(context, "fill", diamonds, "series-0", 1);
  return marks;
}

/** The most wanted names go first, and each takes a free side of its mark or is left out. */
function paintNames(context, marks, spotlit, hovered) {
  const wanted = [hovered, spotlit].flatMap((id) => marks.filter((mark) => mark.id === id));
  const few = marks.length <= FEW_MARKS ? marks : [];
  const taken = few.map(({ x, y }) => ({ y, left: x - 4, right: x + 4 }));
  Object.assign(context, { font: pageFont(11), lineWidth: 3, lineJoin: "round" });
  Object.assign(context, { strokeStyle: `${themeColour("card")}c0`, fillStyle: themeColour("ink"), textBaseline: "middle" });
  for (const { x, y, id } of new Set([...wanted, ...few])) {
    const text = id.length > 24 ? `${id.slice(0, 23)}…` : id;
    const { width } = context.measureText(text);
    const isFree = (left) => taken.every((box) => Math.abs(box.y - y) > 12 || left > box.right + 4 || left + width < box.left - 4);
    const sides = [x + 9, x - 9 - width].filter((side) => side > 0 && side + width < context.canvas.clientWidth);
    const left = sides.find(isFree) ?? (id === hovered ? sides[0] : undefined);
    if (left === undefined) continue;
    taken.push({ y, left, right: left + width });
    context.strokeText(text, left, y);
    context.fillText(text, left, y);
  }
}
