// The page of one sensor.

import { badge, card, emptyNote, fact, html, show } from "./dom.js";
import { eventList, marksOf } from "./events.js";
import { findingList } from "./findings.js";
import { angleText, dateTimeText, durationText, fieldText, lengthText, periodText } from "./format.js";
import { frameView } from "./frame-view.js";
import { lensFields, residualView } from "./lens-view.js";
import { BIAS_AXES, biasErrorLines, biasLines, biasSigma, clockLines, isRanging, periodLines, rangeLines, rangeSigma } from "./lines.js";
import { Plot } from "./plot.js";

const capitalised = (word) => word[0].toUpperCase() + word.slice(1);

export const sensorState = ({ health, bias }) =>
  isRanging(bias) && health?.state !== "silent" ? "ranging" : (health?.state ?? bias?.state ?? "acquiring");

export class SensorView {
  constructor(sensorId, tools) {
    const plot = (axis) => new Plot({ axis, group: "sensor", height: 200 });
    this.biases = BIAS_AXES.map((name) => plot(`${name} (mrad)`));
    this.errors = BIAS_AXES.slice(0, 2).map((name) => plot(`${name} (µrad)`));
    this.period = plot("period (min)");
    this.clock = plot("clock bias (ms)");
    [this.subtitle, this.frame, this.health, this.events, this.residuals, this.lens] = [1, 2, 3, 4, 5, 6].map(() => html("div"));
    this.findings = html("div", { class: "optional" });
    this.hint = html("p", { class: "notice" });
    this.facts = html("dl", { class: "facts" });
    this.clockCard = card("Clock bias", { note: "Time stamp less true time, from the objects." }, this.clock.element);
    this.frameCard = card("Latest frame", {}, this.frame);
    this.residualCard = card("Residuals across the image",
      { note: "Where the stars lie, on average, from where the lens puts them. Circles are 2σ of noise." }, this.residuals);
    this.lensCard = card("The lens", { note: "As the stars show it, with 1σ." }, this.lens);
    this.range = plot("range (m)");
    this.cards = html("div", { class: "columns" });
    this.lastCards = [
      this.clockCard,
      html("div", { class: "stack" }, this.lensCard, card("Health and description", {}, this.health), card("Events", {}, this.events)),
    ];
    this.element = html("div", { class: "stack" },
      html("div", { class: "title" }, html("div", {}, html("h1", {}, `Sensor ${sensorId}`), this.subtitle), tools),
      this.findings,
      this.hint,
      this.facts,
      this.cards);
  }

  #cameraCards() {
    return [
      ...[0, 1].flatMap((axis) => [
        card(`${capitalised(BIAS_AXES[axis])} bias`, { note: "The estimate, and what each frame's stars alone say." }, this.biases[axis].element),
        card(`${capitalised(BIAS_AXES[axis])}, close up`, { note: "About the estimate. One frame's stars scatter by their own noise." }, this.errors[axis].element),
      ]),
      card("Roll bias", { note: "About the boresight. A narrow field says little of it." }, this.biases[2].element),
      card("Thermal period", { note: "Of the swing in azimuth and elevation." }, this.period.element),
      this.residualCard,
      this.frameCard,
    ];
  }

  #rangingCards(axes) {
    const note = "From all the objects that it follows.";
    return [
      card("Range bias", { note }, this.range.element),
      ...axes.map((axis) => card(`${capitalised(BIAS_AXES[axis])} bias`, { note }, this.biases[axis].element)),
    ];
  }

  /** `sensor` is as /v1/sensors gives it; `rows` are bias rows, oldest first; `events` are newest first. */
  update({ sensor, rows, events, findings }) {
    const marks = marksOf(events.filter(({ kind }) => kind === "bias_step"));
    const { bias, health, description, frame } = sensor;
    show(this.subtitle, badge(sensorState(sensor)), " ", html("span", { class: "note" }, bias ? dateTimeText(bias.time) : "no frame yet"));
    show(this.findings, findingList(findings, { hasPage: () => false }));
    show(this.hint, health?.hint);
    const axes = axesOf(bias);
    if (this.shownAxes !== axes.length) {
      this.shownAxes = axes.length;
      this.cards.replaceChildren(...(isRanging(bias) ? this.#rangingCards(axes) : this.#cameraCards()), ...this.lastCards);
    }
    show(this.facts, bias && sensorFacts(bias));
    for (const axis of axes) this.biases[axis].draw(biasLines(rows, axis), marks);
    if (isRanging(bias)) {
      this.range.draw(rangeLines(rows));
    } else {
      this.errors.forEach((plot, axis) => plot.draw(biasErrorLines(rows, axis), marks));
      this.period.draw(periodLines(rows));
    }
    this.clockCard.hidden = !(bias?.clock_sigma_s > 0);
    if (!this.clockCard.hidden) this.clock.draw(clockLines(rows));
    this.residualCard.hidden = this.lensCard.hidden = !health?.lens;
    show(this.residuals, health?.lens && residualView(health));
    show(this.lens, health?.lens && lensFields(health));
    this.frameCard.hidden = !description;
    show(this.frame, frameView(description, frame));
    show(this.health, fieldTable({ ...(isRanging(bias) ? {} : health), ...description }));
    show(this.events, eventList(events));
  }

  destroy() {
    for (const plot of [...this.biases, ...this.errors, this.range, this.period, this.clock]) plot.destroy();
  }
}

/** A camera has three angles, a radar two, and a laser none. */
const axesOf = (bias) => (isRanging(bias) ? [0, 1].filter((axis) => biasSigma(bias, axis) > 0) : [0, 1, 2]);

const sensorFacts = (bias) => [
  ...(isRanging(bias) ? [fact("Range bias", lengthText(bias.range_m), `1σ ${lengthText(rangeSigma(bias))}`)] : []),
  ...axesOf(bias).map((axis) =>
    fact(`${capitalised(BIAS_AXES[axis])} bias`, angleText(bias[`${BIAS_AXES[axis]}_rad`]), `1σ ${angleText(biasSigma(bias, axis))}`)),
  ...(isRanging(bias) ? [] : [fact("Thermal period", periodText(bias.thermal_period_s ?? NaN))]),
  bias.clock_sigma_s > 0
    ? fact("Clock bias", durationText(bias.clock_s), `1σ ${durationText(bias.clock_sigma_s)}`)
    : fact("Clock bias", durationText(bias.clock_s), "not estimated"),
];

function fieldTable(fields) {
  const shown = Object.entries(fields).filter(([name, value]) => value != null && !/^(type|sensor_id|state|hint|lens)$/.test(name));
  if (!shown.length) return emptyNote("Nothing is known yet.");
  return html("dl", { class: "fields" }, shown.map(([name, value]) => {
    const [label, text] = fieldText(name, value);
    return html("div", {}, html("dt", {}, label), html("dd", {}, text));
  }));
}
