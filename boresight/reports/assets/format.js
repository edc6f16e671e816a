// Numbers and times as people read them.

export const NONE = "–";

/** Seconds since 1970. `Date` refuses a leap second, which is shown as the second before it. */
export const secondsOf = (time) => Date.parse(time.replace(/:60(?=[.Z])/, ":59")) / 1000;

export const withSeconds = (row) => Object.assign(row, { seconds: secondsOf(row.time) });

export const isoOf = (seconds) => new Date(seconds * 1000).toISOString();

export const clockText = (time) => (time ? time.slice(11, 19) : NONE);

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export const dayText = (time) => `${Number(time.slice(8, 10))}\u00a0${MONTHS[time.slice(5, 7) - 1]}`;

export const dayClockText = (time) => (time ? `${dayText(time)}\u00a0${time.slice(11, 16)}` : NONE);

export const dateTimeText = (time) => (time ? `${time.slice(0, 10)} ${clockText(time)} UTC` : NONE);

const signed = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, minimumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const countText = (value) => (Number.isFinite(value) ? signed(WHOLE.format(value)) : NONE);

export const fixedText = (value, places) => (Number.isFinite(value) ? signed(value.toFixed(places)) : NONE);

/** One below 1e-30 is not worked out. */
export const probabilityText = (value) => (value < 1e-30 ? "<1e−30" : value.toExponential(1).replace("-", "−"));

export function numberText(value) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  if (size < 1e-9 || size >= 100) return countText(value);
  return signed(size < 1e-3 ? value.toExponential(1) : THREE_DIGITS.format(value));
}

/** Each unit is [size, name, the least value it is used for], largest first. */
const inUnits = (units) => (value) => {
  if (!Number.isFinite(value)) return NONE;
  const [size, name] = units.find(([size, , least = size]) => (value ? Math.abs(value) >= least : size === 1)) ?? units.at(-1);
  return `${numberText(value / size)}\u00a0${name}`;
};

export const lengthText = inUnits([[1e3, "km"], [1, "m"]]);
export const speedText = inUnits([[1e3, "km/s"], [1, "m/s", 0.1], [1e-3, "mm/s"]]);
export const angleText = inUnits([[1e-3, "mrad"], [1e-6, "µrad"]]);
export const durationText = inUnits([[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"]]);
export const periodText = inUnits([[60, "min"], [1, "s"]]);

const BY_SUFFIX = [["_mps", speedText], ["_rad", angleText], ["_m", lengthText], ["_s", durationText], ["_hz", (rate) => `${numberText(rate)} Hz`], ["_px", (pixels) => `${countText(pixels)} px`]];

/** [label, text] for a field whose name ends in its unit. A vector is shown part by part. */
export function fieldText(name, value) {
  const [suffix, format] = BY_SUFFIX.find(([ending]) => name.endsWith(ending)) ?? ["", null];
  const one = (part) => {
    if (name === "probability") return probabilityText(part);
    if (typeof part === "number") return (format ?? (Number.isInteger(part) ? countText : numberText))(part);
    if (name === "approach_time") return dateTimeText(part);
    if (name.endsWith("time") && part) return `${dayText(part)}\u00a0${clockText(part)}`;
    return part == null ? NONE : typeof part === "object" ? Object.values(part).map(one).join(", ") : String(part);
  };
  return [name.slice(0, name.length - suffix.length).replaceAll("_", " "), one(value)];
}
