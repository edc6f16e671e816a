// report.html: the dashboard's pages, drawn from results that the page itself holds.

import { card, emptyNote, fact, html } from "./dom.js";
import { eventList } from "./events.js";
import { findingList, noTrackNotice } from "./findings.js";
import { countText, dateTimeText, lengthText, periodText, withSeconds } from "./format.js";
import { isRanging } from "./lines.js";
import { masthead } from "./masthead.js";
import { positionSigma, velocitySigma } from "./orbit.js";
import { currentPlace } from "./places.js";
import { SensorView } from "./sensor-view.js";
import { Spotlight } from "./spotlight.js";
import { medianOf, sensorTable, trackTable } from "./tables.js";
import { MAX_OWN_TRACKS_PLOTTED, TrackView } from "./track-view.js";

const results = JSON.parse(document.getElementById("results").textContent);
const runFindings = results.summary.findings ?? [];
const eventsNewestFirst = results.events.toReversed();

/** Each series as {newest, rows()}. The columns are those that boresight/reports/__init__.py writes. */
function unpack(name, rowOf) {
  const { newest, ends } = results[name];
  const text = atob(document.getElementById(name).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const values = new Float64Array(bytes.buffer);
  const width = values.length / ends.at(-1);
  return newest.map((row, index) => {
    const first = ends[index - 1] ?? 0;
    const rowAt = (_, step) => rowOf([...values.subarray((first + step) * width, (first + step + 1) * width)], row);
    return { newest: withSeconds(row), rows: () => Array.from({ length: ends[index] - first }, rowAt) };
  });
}

const trackRowOf = ([seconds, x, y, z, vx, vy, vz, xx, xy, yy, xz, yz, zz, ...residual_rad]) =>
  ({ seconds, position_m: [x, y, z], velocity_mps: [vx, vy, vz], covariance: [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]], residual_rad });

const cameraRowOf = ([seconds, azimuth_rad, elevation_rad, roll_rad, aa, ee, rr, clock_s, clock_sigma_s, thermal_period_s, ...measured_rad]) =>
  ({ seconds, azimuth_rad, elevation_rad, roll_rad, covariance: [[aa, 0, 0], [0, ee, 0], [0, 0, rr]], clock_s, clock_sigma_s, thermal_period_s, measured_rad });

const radarRowOf = ([seconds, azimuth_rad, elevation_rad, range_m, aa, ee, rr, clock_s, clock_sigma_s]) =>
  ({ seconds, range_m, azimuth_rad, elevation_rad, covariance: [[rr, 0, 0], [0, aa, 0], [0, 0, ee]], clock_s, clock_sigma_s });

const biasRowOf = (numbers, newest) => (isRanging(newest) ? radarRowOf : cameraRowOf)(numbers);

const fusedSeries = unpack("tracks", trackRowOf);
const doubtsById = new Map(results.summary.tracks?.map(({ track_id, doubtful, doubts }) => [track_id, { doubtful, doubts }]));
for (const { newest } of fusedSeries) Object.assign(newest, doubtsById.get(newest.track_id));
const ownSeries = unpack("own", trackRowOf);
const biasSeries = unpack("biases", biasRowOf);
const healthById = new Map(results.summary.sensors?.map(({ sensor_id, health }) => [sensor_id, health]));
const sensorOf = ({ newest }) => ({ sensor_id: newest.sensor_id, health: healthById.get(newest.sensor_id), bias: newest });
const firstBy = (field, series) => series.toSorted((a, b) => a.newest[field].localeCompare(b.newest[field], "en", { numeric: true }));

function countFact(label, all, shown) {
  const count = all?.length ?? shown.length;
  return fact(label, countText(count), count > shown.length ? `${countText(shown.length)} are shown` : undefined);
}

function overviewPage(choices) {
  const rows = fusedSeries.map(({ newest }) => ({ ...newest, position_sigma_m: positionSigma(newest), velocity_sigma_mps: velocitySigma(newest) }));
  const tracks = trackTable(choices, "No track was confirmed.", false);
  const sensors = sensorTable("No frame was used.", [["period", "Thermal period", ({ bias }) => bias.thermal_period_s, periodText]]);
  const spotlight = new Spotlight(220);
  const { frames, duplicates, late, rejected } = results.summary.counts;
  const element = html("div", { class: "stack" },
    html("h1", {}, "Report of a run"),
    noTrackNotice(results.summary.why_no_track),
    findingList(runFindings, { rest: "All are in summary.json.", hasPage: (id) => biasSeries.some(({ newest }) => newest.sensor_id === id) }),
    html("dl", { class: "facts" },
      countFact("Tracks", results.summary.tracks, rows),
      fact("Median position 1σ", lengthText(medianOf(rows.map(positionSigma))), "of each track's last row"),
      countFact("Sensors", results.summary.sensors?.concat(results.summary.radars ?? []), biasSeries),
      fact("Frames used", countText(frames), `${countText(duplicates)} duplicates`),
      fact("Set aside", countText(late + rejected), `${countText(late)} late · ${countText(rejected)} rejected`)),
    html("div", { class: "columns" },
      spotlight.cards,
      card("Tracks", { tools: tracks.search }, tracks.element),
      card("Sensors", { tools: sensors.search }, sensors.element)),
    card("Events", {}, eventList(eventsNewestFirst)));
  const draw = () => {
    const [[track], [sensor]] = [firstBy("track_id", fusedSeries), firstBy("sensor_id", biasSeries).sort((a, b) => isRanging(a.newest) - isRanging(b.newest))];
    tracks.update(rows);
    sensors.update(biasSeries.map(sensorOf));
    spotlight.showSensor(sensor?.newest.sensor_id, sensor?.rows() ?? []);
    spotlight.showTrack(track?.newest.track_id, track?.rows() ?? [], eventsNewestFirst);
  };
  return { element, draw, destroy: () => spotlight.destroy() };
}

const pageOf = (view, data) => ({ element: view.element, draw: () => view.update(data), destroy: () => view.destroy() });

function trackPage({ id }) {
  const track = fusedSeries.find(({ newest }) => newest.track_id === id);
  const own = firstBy("sensor_id", ownSeries.filter(({ newest }) => newest.track_id === id));
  return track && pageOf(new TrackView(id), {
    newest: track.newest,
    rows: track.rows(),
    ownNewest: own.map(({ newest }) => newest),
    own: new Map(own.slice(0, MAX_OWN_TRACKS_PLOTTED).map(({ newest, rows }) => [newest.sensor_id, rows()])),
    events: eventsNewestFirst.filter(({ track_id }) => track_id === id),
  });
}

function sensorPage({ id }) {
  const series = biasSeries.find(({ newest }) => newest.sensor_id === id);
  const events = eventsNewestFirst.filter(({ sensor_id }) => sensor_id === id);
  const findings = runFindings.filter(({ sensor_id }) => sensor_id === id);
  return series && pageOf(new SensorView(id), { sensor: sensorOf(series), rows: series.rows(), events, findings });
}

const reportMain = html("main", { tabindex: -1 });
let shownPage = null;

function showPlace() {
  const { page, choices } = currentPlace();
  shownPage?.destroy();
  shownPage = (page === "track" ? trackPage : page === "sensor" ? sensorPage : overviewPage)(choices);
  reportMain.replaceChildren(shownPage?.element ?? emptyNote(`This report does not plot that ${page}. Look for it in the .jsonl files.`));
  shownPage?.draw();
  scrollTo(0, 0);
}

const lastTime = biasSeries.map(({ newest }) => newest).sort((a, b) => b.seconds - a.seconds)[0]?.time;
document.body.append(
  masthead(html("a", { href: "#/" }, "Overview"), lastTime && html("span", { class: "note" }, `Data up to ${dateTimeText(lastTime)}`)),
  reportMain);
addEventListener("hashchange", () => {
  showPlace();
  reportMain.focus({ preventScroll: true });
});
showPlace();
