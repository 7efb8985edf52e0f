// Numbers for people. All text goes in through textContent, so a name is never read as markup.

export const DEGREES = 180 / Math.PI;
export const NONE = "–";

const PREFIXES = [["G", 1e9], ["M", 1e6], ["k", 1e3], ["", 1], ["m", 1e-3], ["µ", 1e-6],
                  ["n", 1e-9], ["p", 1e-12], ["f", 1e-15]];

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function tile(id, value, note) {
  write(byId(id), value);
  write(byId(`${id}-note`), note);
}

export function fixed(value, digits, unit, signed = false) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value).toFixed(digits);
  const sign = Number(size) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "";
  return `${sign}${size}${unit}`;
}

// The prefix and its factor that suit `size`. Seconds take none above one.
export function prefixFor(size, unit) {
  const fits = ([, factor]) => size >= factor && (unit !== "s" || factor <= 1);
  return size ? PREFIXES.find(fits) ?? PREFIXES.at(-1) : ["", 1];
}

export function withPrefix(value, unit, digits = 3) {
  if (!Number.isFinite(value)) return NONE;
  const [prefix, factor] = prefixFor(Math.abs(value), unit);
  return `${Number((value / factor).toPrecision(digits))} ${prefix}${unit}`.replace("-", "−");
}

// The unit that suits a long time, and its seconds.
export const longUnit = (time_s) =>
  (time_s >= 3 * 86400 ? ["d", 86400] : time_s >= 3600 ? ["h", 3600] : time_s >= 120 ? ["min", 60] : ["s", 1]);

export function duration(time_s) {
  const [unit, seconds] = longUnit(time_s);
  return unit === "s" ? withPrefix(time_s, "s") : `${Number((time_s / seconds).toPrecision(3))} ${unit}`;
}

export const counted = (number, one, many) => `${number} ${number === 1 ? one : many}`;

export function mean(values) {
  const known = values.filter(Number.isFinite);
  return known.reduce((sum, value) => sum + value, 0) / known.length;
}
