const NONE = "–";
const WHOLE = new Intl.NumberFormat("en");
const BRIEF = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
});
const CALENDAR = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });

const orNone = (format) => (value) => (Number.isFinite(value) ? format(value) : NONE);
const threeDigits = (value) => String(Number(value.toPrecision(3)));

export const count = orNone(WHOLE.format);
export const rate = orNone((perSecond) => `${BRIEF.format(Math.round(perSecond * 10) / 10)}/s`);
export const percent = orNone((share) => `${(share * 100).toFixed(share < 0.995 ? 1 : 0)}%`);
export const clock = CLOCK.format;
export const date = CALENDAR.format;

export const duration = orNone((ms) => {
  if (ms < 1) return `${threeDigits(ms * 1000)} µs`;
  return ms < 1000 ? `${threeDigits(ms)} ms` : `${threeDigits(ms / 1000)} s`;
});

export const bytes = orNone((size) => {
  const power = size < 1000 ? 0 : Math.min(4, Math.floor(Math.log2(size * 1.024) / 10));
  return `${threeDigits(size / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
});

export function plural(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

export function shorten(text, most) {
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

/** A spec's value, on one line. */
export function spell(value) {
  if (Array.isArray(value)) return value.map(spell).join(", ");
  if (typeof value !== "object" || value === null) return String(value);
  return Object.entries(value)
    .map(([key, each]) => `${key}: ${spell(each)}`)
    .join("; ");
}
