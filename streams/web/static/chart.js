// Draws CrowdIx, or a member's figures, over time as SVG.

import { address, follower } from "./net.js";
import { byId, clock, duration, money } from "./text.js";
import { chosenMember, redraw } from "./view.js";

const SHORTEST_SECONDS = 60;
const REFRESH_SECONDS = 10;
const MEMBER_LINES = ["requirement", "collateral", "shortfall", "owed"];

const past = follower(REFRESH_SECONDS, redraw);

export function showChart({ history, now, figures: { risk, margins }, settings, user }) {
  const member = chosenMember(user), [svg, picker] = member === null ? ["chart", "span"] : ["member-chart", "member-span"];
  const span = byId(picker).value, margin = margins.find((each) => each.member === member);
  const { answer, note } = past(span === "recent" ? null : address("chart.json", { span, member }), risk.seq);
  if (span === "recent") {
    const points = history.map((each) => [each.second, each.crowdix, each.peak]);
    const label = (second) => (second < now ? `${duration(now - second)} ago` : "now");
    return draw(svg, { points, since: -Infinity, until: now, label, ...crowdixScale(points, settings) });
  }
  if (!answer || !risk.time) return byId(svg).replaceChildren(shape("text", { x: 0, y: 20 }, note ?? "Nothing yet"));
  const until = new Date(risk.time) / 1000;
  const present = margin ? MEMBER_LINES.map((name) => margin[name]) : risk.balanced && [risk.crowdix, null];
  const points = [...answer.points, ...(present ? [[until, ...present]] : [])];
  const label = (second) => clock(1000 * second, settings, span === "year" ? { year: "numeric", hour: undefined, minute: undefined } : {});
  draw(svg, { points, since: answer.since, until, label, ...(margin ? moneyScale(points) : crowdixScale(points, settings)) });
}

// Returns the lowest or highest of `start` and all the points' values. `pick` is Math.min or Math.max.
const extent = (points, pick, start) => points.reduce((far, [, ...values]) => pick(far, ...values.map((each) => each ?? far)), start);

function crowdixScale(points, { crowdix_warning: warning, crowdix_critical: critical }) {
  const low = Math.max(0, Math.floor(10 * extent(points, Math.min, warning - 0.2)) / 10);
  const high = Math.ceil(10 * extent(points, Math.max, critical + 0.1)) / 10;
  const bands = [["warning", warning, critical], ["critical", critical, high]];
  return { low, high, step: Math.ceil(2 * (high - low)) / 10, format: (value) => value.toFixed(1), bands, lines: ["crowdix", "peak"] };
}

// Returns the y axis for a member's figures. It starts at 0, so collateral to spare is drawn as no shortfall.
function moneyScale(points) {
  const most = extent(points, Math.max, 0) || 1, unit = 10 ** Math.floor(Math.log10(most / 4));
  const step = unit * [1, 2, 5, 10].find((times) => 5 * times * unit >= most);
  return { low: 0, high: step * Math.ceil(most / step), step, format: money, bands: [], lines: MEMBER_LINES };
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// Draws a chart into the SVG element `id`. Each point is a time in seconds, and then a value for each of `lines`.
function draw(id, { points, since, until, label, low, high, step, format, bands, lines }) {
  const chart = byId(id), { width, height } = chart.getBoundingClientRect();
  const [left, right, top, bottom] = [7 * format(high).length + 10, width - 4, 8, height - 20];
  const span = Math.max(SHORTEST_SECONDS, until - Math.max(since, points[0]?.[0] ?? until));
  const x = (second) => Math.max(left, right - (Math.max(until - second, 0) / span) * (right - left));
  const y = (value) => bottom - (Math.max(value - low, 0) / (high - low)) * (bottom - top);
  const rule = (value, name) => shape("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: name });

  const parts = [];
  for (let value = low; value < high + step / 100; value += step) {
    parts.push(rule(value, "grid"), shape("text", { x: 0, y: y(value) + 4 }, format(value)));
  }
  for (const [name, from, to] of bands) {
    parts.push(
      shape("rect", { x: left, y: y(to), width: right - left, height: y(from) - y(to), class: name }),
      rule(from, name),
      shape("text", { x: left + 6, y: y(from) - 4, class: name }, `${name} ${from}`),
    );
  }
  for (const [share, anchor] of [[1, "start"], [0.5, "middle"], [0, "end"]]) {
    const second = until - share * span;
    parts.push(shape("text", { x: x(second), y: height - 3, "text-anchor": anchor }, label(second)));
  }
  lines.forEach((name, at) => {
    parts.push(shape("path", { d: name === "peak" ? spikes(points, x, y) : steps(points, at + 1, until, x, y), class: name }));
  });
  // A stale chart is not drawn again, so it must shrink with the window and not lose its newest part.
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  chart.replaceChildren(...parts);
}

// Returns the SVG path of one column as steps: each value holds until the next, and null leaves a gap.
function steps(points, column, until, x, y) {
  return points.map((point, i) => {
    if (point[column] === null) return "";
    const start = i > 0 && points[i - 1][column] !== null ? "V" : `M${x(point[0])},`;
    return `${start}${y(point[column])}H${x(points[i + 1]?.[0] ?? until)}`;
  }).join("");
}

// Returns the SVG path of a vertical stroke from each value up to its peak, where that is higher.
function spikes(points, x, y) {
  const higher = points.filter(([, value, peak]) => peak !== null && peak > (value ?? -1));
  return higher.map(([second, value, peak]) => `M${x(second)},${y(value ?? peak)}V${y(peak)}`).join("");
}

for (const id of ["span", "member-span"]) byId(id).addEventListener("change", redraw);
