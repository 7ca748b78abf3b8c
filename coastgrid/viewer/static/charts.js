// The time series and the profile, as SVG.

import { element, key, shape } from "./page.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [370, 220, 52, 24, 8, 34];
const INK = "#1d242b";

export function seriesChart(rows) {
  const known = rows.filter((row) => row.elevation !== null);
  const year = (row) => 1970 + Date.parse(row.time + "Z") / (365.2425 * 864e5);
  const ends = (row) => [row.elevation - 1.96 * row.sigma, row.elevation + 1.96 * row.sigma];
  const date = (tick) => new Date((tick - 1970) * 365.2425 * 864e5 + 864e5).toISOString();
  const span = year(known.at(-1)) - year(known[0]);
  const label = (tick) => (span > 6 ? tick : span > 0.6 ? date(tick).slice(0, 7) : date(tick).slice(5, 10));
  const { chart, x, y } = axes(known.map(year), known.flatMap(ends), "Date", "Height (m)", label);
  const points = known.map((row) => `${x(year(row))},${y(row.elevation)}`).join(" ");
  chart.append(shape("polyline", { points, fill: "none", stroke: "#92c5de" }));
  for (const row of known) {
    const [at, [low, high]] = [x(year(row)), ends(row).map(y)];
    const bar = `M${at - 4},${low}h8M${at},${low}V${high}M${at - 4},${high}h8`;
    chart.append(shape("path", { class: "error-bar", d: bar, stroke: INK }));
    chart.append(shape("circle", { cx: at, cy: y(row.elevation), r: 3, fill: "#2166ac" }));
  }
  return chart;
}

export function profileChart(rows, epochs) {
  const [distances, heights] = [rows.map((row) => row.distance_m), rows.map((row) => row.elevation_m)];
  const { chart, x, y } = axes(distances, heights, "Distance from the first point (m)", "Height (m)");
  const keys = epochs.map((epoch, index) => {
    const share = index / Math.max(epochs.length - 1, 1);
    const colour = `hsl(${45 + 225 * share} 75% ${50 - 25 * share}%)`;
    const own = rows.filter((row) => row.epoch === epoch);
    const joined = (at) => at && own[at].distance_m - own[at - 1].distance_m < 1.5 * own[at].step_m;
    const path = own.map((row, at) => `${joined(at) ? "L" : "M"}${x(row.distance_m)},${y(row.elevation_m)}`);
    chart.append(shape("path", { class: "profile", d: path.join(""), fill: "none", stroke: colour }));
    return key(colour, epoch);
  });
  return element("div", {}, chart, ...keys);
}

function axes(across, up, acrossName, upName, label = (tick) => tick) {
  const [x, xTicks] = scale(across, LEFT, WIDTH - RIGHT);
  const [y, yTicks] = scale(up, HEIGHT - BOTTOM, TOP);
  const chart = shape("svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img" });
  const text = (attributes, words) => chart.append(shape("text", { "text-anchor": "middle", ...attributes }, words));
  for (const tick of xTicks) {
    chart.append(shape("path", { d: `M${x(tick)},${TOP}V${HEIGHT - BOTTOM}`, stroke: "#e6e6e6" }));
    text({ x: x(tick), y: HEIGHT - BOTTOM + 14 }, label(tick));
  }
  for (const tick of yTicks) {
    chart.append(shape("path", { d: `M${LEFT},${y(tick)}H${WIDTH - RIGHT}`, stroke: "#e6e6e6" }));
    text({ x: LEFT - 5, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  text({ x: (LEFT + WIDTH - RIGHT) / 2, y: HEIGHT - 4 }, acrossName);
  text({ transform: `translate(11,${(HEIGHT - BOTTOM) / 2}) rotate(-90)` }, upName);
  return { chart, x, y };
}

function scale(values, from, to) {
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((one, other) => pick(one, other)));
  const margin = (most - least) / 20 || 0.5;
  const [low, high] = [least - margin, most + margin];
  const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= (high - low) / 6);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) ticks.push(+(count * step).toPrecision(10));
  return [(value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1), ticks];
}
