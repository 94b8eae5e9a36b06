import { census, SAMPLES } from "./census.js";
import { element } from "./dom.js";
import * as format from "./format.js";

const WIDTH = 300;
const HEIGHT = 100;

const MEASURES = [
  { name: "rate", title: "Messages", spell: format.rate },
  { name: "failures", title: "Failures", spell: format.rate, tone: "bad" },
  { name: "latency", title: "Mean latency", spell: format.duration },
  { name: "cpu", title: "CPU, of one core", spell: format.percent },
  { name: "memory", title: "Guest memory", spell: format.bytes },
  { name: "restarts", title: "Restarts", spell: format.count, tone: "warn" },
];

/** One chart for each measure. */
export function charts(history) {
  const chart = ({ name, title, spell, tone }) => {
    const values = history.series(name);
    const seconds = Math.round(spanMs() / 1000);
    const span = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
    const peak = peakOf(values);
    return element(
      "figure.card.chart",
      { class: tone },
      element("figcaption", {}, title),
      element("strong", {}, spell(history.latest[name])),
      plot(values, "plot"),
      element("small", {}, element("span", {}, `last ${span}`), element("span", {}, peak > 0 && `peak ${spell(peak)}`)),
    );
  };
  return element("div.charts", {}, MEASURES.map(chart));
}

/** The values run from zero at the bottom to their peak. Gaps stay gaps. */
export function plot(values, style) {
  const { times } = census;
  const [top, span] = [peakOf(values) * 1.15 || 1, spanMs()];
  const runs = [[]];
  for (const [index, time] of times.entries()) {
    const value = values[SAMPLES - times.length + index];
    const x = WIDTH * (1 - (times.at(-1) - time) / span);
    if (Number.isNaN(value)) runs.push([]);
    else runs.at(-1).push([x.toFixed(1), (HEIGHT * (1 - value / top)).toFixed(1)]);
  }
  const drawn = runs.filter((run) => run.length > 0);
  const line = drawn.map((run) => `M${run[0]}L${run.join(" ")}`).join("");
  const area = drawn.map((run) => `M${run[0][0]},${HEIGHT}L${run.join(" ")}V${HEIGHT}Z`).join("");
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" };
  return element(`svg.${style}`, frame, element("path.area", { d: area }), element("path.line", { d: line }));
}

/** A young history is stretched, so that a page just opened already shows something. */
function spanMs() {
  return Math.max(census.times.at(-1) - census.times[0], 10 * census.periodMs);
}

function peakOf(values) {
  return values.reduce((peak, value) => Math.max(peak, value || 0), 0);
}
