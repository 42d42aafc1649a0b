// Numbers, units and times.

export const NONE = "–";
const formats = new Map();

export function number(value, digits = 1, signed = false) {
  if (value == null) return NONE;
  const key = `${digits}${signed}`;
  if (!formats.has(key)) {
    const signDisplay = signed ? "exceptZero" : "negative";
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay };
    formats.set(key, new Intl.NumberFormat("en-US", options));
  }
  return formats.get(key).format(value).replace("-", "−");
}

/** Whether an amount of power is more than a solver's round-off, which would be written as 0. */
export const isSome = (value) => value >= 5e-4;

/** Tiny feeders need more decimals than transmission systems. */
export function power(value, signed = false) {
  const size = Math.abs(value);
  return number(value, isSome(size) && size < 1 ? 3 : 1, signed);
}

export const money = (value, signed = false) => number(value, 2, signed);

export const withUnit = (text, unit) => (text === NONE ? NONE : `${text}\u00a0${unit}`);

export const mw = (value) => withUnit(power(value), "MW");

/** Nothing is rounded to 100 %, which would read as at its limit. */
export function percent(fraction) {
  if (fraction == null) return NONE;
  if (Math.round(100 * fraction) !== 100) return withUnit(number(100 * fraction, 0), "%");
  return withUnit(number(fraction > 1 ? Math.max(100 * fraction, 100.1) : Math.min(100 * fraction, 99.9)), "%");
}

export const small = (value) => (value == null ? NONE : String(Number(value.toPrecision(2))));

export const count = (n, one, many = `${one}s`) => `${number(n, 0)} ${n === 1 ? one : many}`;

export const extent = (values) => [
  values.reduce((a, b) => Math.min(a, b), Infinity),
  values.reduce((a, b) => Math.max(a, b), -Infinity),
];

export function priceRange(prices) {
  const known = prices.filter((price) => price != null);
  if (!known.length) return NONE;
  const [low, high] = extent(known).map((price) => number(price, 1));
  return low === high ? low : `${low} to ${high}`;
}

export const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);
