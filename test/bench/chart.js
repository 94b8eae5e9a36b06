import { figure } from "./measure.js";

const WIDTH = 760;
const LABELS = 170;
const BAR = 20;

/** An SVG of the rows that are rates beside a peer: a group of bars for each work, each to its own scale. */
export function chart(rows) {
  const groups = new Map();
  for (const { work, unit, ours, peer, theirs, met } of rows) {
    if (!peer || !unit.endsWith("/s") || (met === undefined && !groups.has(work))) continue;
    if (!groups.has(work)) groups.set(work, { unit, bars: [["Ringfence", ours]] });
    groups.get(work).bars.push([peer, theirs]);
  }
  const parts = [];
  let y = 6;
  for (const [work, { unit, bars }] of groups) {
    parts.push(`<text x="12" y="${y + 20}" font-weight="600">${work} (${unit})</text>`);
    y += 28;
    const most = Math.max(...bars.map(([, value]) => value));
    for (const [index, [name, value]] of bars.entries()) {
      const length = Math.max(1, Math.round((value / most) * (WIDTH - LABELS - 90)));
      parts.push(
        `<text x="${LABELS - 8}" y="${y + 13}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y}" width="${length}" height="${BAR - 4}" rx="2" fill="${index === 0 ? "#1f6feb" : "#afb8c1"}"/>`,
        `<text x="${LABELS + length + 6}" y="${y + 13}">${figure(value)}</text>`,
      );
      y += BAR;
    }
  }
  const frame = `viewBox="0 0 ${WIDTH} ${y + 12}" width="${WIDTH}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328"`;
  const backdrop = '<title>Ringfence beside its peers</title>\n<rect width="100%" height="100%" fill="#fff"/>';
  return `<svg xmlns="http://www.w3.org/2000/svg" ${frame}>\n${backdrop}\n${parts.join("\n")}\n</svg>\n`;
}
