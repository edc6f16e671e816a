// One plot against time, on uPlot. It follows its container's width and the theme, and keeps a zoom across updates.

import { emptyNote, html, pageFont, themeColour } from "./dom.js";
import { NONE, isoOf, numberText } from "./format.js";

const BAND_CLIPPED_SHARE = 0.35;
const SHORT_NUMBER = new Intl.NumberFormat("en", { maximumSignificantDigits: 7 });
const tickText = (value) => (value == null ? "" : SHORT_NUMBER.format(value || 0).replace("-", "−"));

function timeTicks(chart, ticks, axis, space, step) {
  const days = chart.scales.x.max - chart.scales.x.min > 86400;
  const [first, last] = days ? [5, 16] : [11, step < 1 ? 21 : step < 60 ? 19 : 16];
  return ticks.map((seconds) => isoOf(seconds).slice(first, last).replace("T", " "));
}

/** Ticks at 1, 2 and 5 over a short range, and at powers of ten over a long one. */
function logTicks(chart, axis, least, most) {
  const decades = Math.log10(most / least);
  const ticks = [];
  for (let power = Math.floor(Math.log10(least)); power <= Math.log10(most); power += Math.ceil(decades / 7) || 1) {
    for (const digit of decades < 2.5 ? [1, 2, 5] : [1]) ticks.push(Number(`${digit}e${power}`));
  }
  return ticks.filter((tick) => tick >= least && tick <= most);
}

function seriesOptions({ label, colour, style = "line" }) {
  const stroke = themeColour(colour);
  const common = { label, stroke, spanGaps: false, value: (_, value) => (value == null ? NONE : numberText(value)) };
  if (style === "dots") {
    const points = { show: true, size: 4, width: 0, fill: `${stroke}b0` };
    return { ...common, class: "dots", paths: () => null, points };
  }
  const edge = { ...common, width: 0.5, stroke: `${stroke}70`, points: { show: false } };
  const halfWidth = ({ data }, top, series, index) => (top == null ? NONE : numberText((top - data[series + 1][index]) / 2));
  if (style === "band") return { ...edge, class: "band", value: halfWidth };
  if (style === "band-floor") return { ...edge, class: "unlisted" };
  const lonePoint = (chart, index) => chart.data[index].filter((value) => value != null).length === 1;
  return { ...common, width: style === "bold" ? 2.25 : 1.5, points: { show: lonePoint, fill: stroke } };
}

export class Plot {
  #chart = null;
  #layout = "";
  #lines = [];
  #marks = [];
  #zoomed = false;

  /** `axis` names the quantity and its unit. Plots with the same `group` share a cursor. */
  constructor({ axis, log = false, height = 220, group, empty = "Nothing to plot yet." }) {
    Object.assign(this, { axis, log, height, group });
    this.placeholder = emptyNote(empty);
    this.placeholder.style.minHeight = `${height}px`;
    this.element = html("div", { class: "plot", role: "img", "aria-label": `Plot of ${axis} against time` }, this.placeholder);
    this.resizes = new ResizeObserver(() => requestAnimationFrame(() => this.#chart?.setSize(this.#size())));
    this.resizes.observe(this.element);
    this.redraw = () => {
      this.#clear();
      this.draw(this.#lines, this.#marks);
    };
    addEventListener("themechange", this.redraw);
  }

  /** Each line is {label, colour, style, unlisted, times, values}; a "band" is filled down to the "band-floor" after it.
   *  Each mark is {seconds, label}. */
  draw(lines, marks = []) {
    this.#lines = lines;
    this.#marks = marks;
    const drawable = (value) => (Number.isFinite(value) && (!this.log || value > 0) ? value : null);
    const tables = lines.map(({ times, values }) => [times, values.map(drawable)]);
    const blank = !tables.some(([, values]) => values.some((value) => value != null));
    const layout = JSON.stringify(lines.map(({ label, colour, style }) => [label, colour, style]));
    if (blank || layout !== this.#layout) this.#clear();
    this.placeholder.hidden = !blank;
    if (blank) return;
    const data = uPlot.join(tables);
    this.#layout = layout;
    if (!this.#chart) {
      this.#chart = new uPlot(this.#options(), data, this.element);
    } else {
      this.#zoomed &&= this.#chart.scales.x.max > data[0][0];
      this.#chart.setData(data, !this.#zoomed);
      if (this.#zoomed) this.#chart.redraw();
    }
  }

  destroy() {
    this.#clear();
    this.resizes.disconnect();
    removeEventListener("themechange", this.redraw);
  }

  #clear() {
    this.#chart?.destroy();
    this.#chart = null;
    this.#zoomed = false;
  }

  #size() {
    return { width: this.element.clientWidth || 300, height: this.height };
  }

  #options() {
    const axis = {
      stroke: themeColour("muted"), font: pageFont(11), labelFont: pageFont(11), labelSize: 16, gap: 4,
      grid: { stroke: themeColour("grid"), width: 1 }, ticks: { show: false },
    };
    const logAxis = this.log ? { splits: logTicks, filter: (_, ticks) => ticks } : {};
    const logScale = { distr: 3, range: (_, least, most) => [(least ?? 1) / 1.6, (most ?? 1) * 1.6] };
    const timeRange = (_, first, last) => (last - first > 0 && last - first < 86400 * 365 ? [first, last] : [first - 5, first + 5]);
    return {
      ...this.#size(),
      pxAlign: 0,
      padding: [10, 26, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      scales: { x: { range: timeRange }, y: this.log ? logScale : { range: (chart) => this.#linearRange(chart) } },
      axes: [
        { ...axis, label: "time (UTC)", size: 22, space: 80, values: timeTicks },
        { ...axis, ...logAxis, label: this.axis, size: 52, space: 28, values: (_, ticks) => ticks.map(tickText) },
      ],
      series: [
        { label: "UTC", class: "when", value: (_, seconds) => (seconds == null ? NONE : isoOf(seconds).slice(11, 19)) },
        ...this.#lines.map((line) => ({ ...seriesOptions(line), ...(line.unlisted && { class: "unlisted" }) })),
      ],
      bands: this.#lines.flatMap(({ style, colour }, index) =>
        style === "band" ? [{ series: [index + 1, index + 2], fill: `${themeColour(colour)}2e` }] : []),
      cursor: { y: false, sync: this.group ? { key: this.group } : undefined, dataIdx: nearestValue },
      hooks: {
        draw: [(chart) => this.#drawMarks(chart)],
        setScale: [({ scales, data: [times] }) => {
          this.#zoomed = scales.x.min > times[0] || scales.x.max < times.at(-1);
        }],
      },
    };
  }

  /** Room for every line, but only for the usual width of a band: before the first star it would flatten all else. */
  #linearRange({ data, series: [{ idxs: [first = 0, last = Infinity] = [] }] }) {
    const ends = this.#lines.flatMap(({ style }, index) => {
      const values = data[index + 1].slice(first, last + 1).filter((value) => value != null).sort((a, b) => a - b);
      const clipped = style?.startsWith("band") ? Math.floor(BAND_CLIPPED_SHARE * values.length) : 0;
      return values.length ? [values[clipped], values.at(-1 - clipped)] : [];
    });
    const [least, most] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 0];
    const margin = 0.12 * (most - least) || 0.01 * Math.abs(most) || 1;
    return [least - margin, most + margin];
  }

  #drawMarks(chart) {
    const { ctx, bbox } = chart;
    const ratio = uPlot.pxRatio;
    ctx.save();
    ctx.strokeStyle = ctx.fillStyle = themeColour("mark");
    ctx.font = pageFont(11 * ratio);
    ctx.textBaseline = "top";
    ctx.lineWidth = ratio;
    ctx.setLineDash([4 * ratio, 3 * ratio]);
    for (const { seconds, label } of this.#marks) {
      const x = Math.round(chart.valToPos(seconds, "x", true));
      if (x < bbox.left || x > bbox.left + bbox.width) continue;
      ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
      const side = x > bbox.left + 0.8 * bbox.width ? -1 : 1;
      ctx.textAlign = side < 0 ? "right" : "left";
      ctx.fillText(label, x + 4 * ratio * side, bbox.top + 2 * ratio);
    }
    ctx.restore();
  }
}

/** Lines need not share times, so the legend reads each at its own nearest point. */
function nearestValue(chart, series, index) {
  for (let step = 0; step < 12; step++) {
    for (const near of [index - step, index + step]) if (chart.data[series][near] != null) return near;
  }
  return index;
}
