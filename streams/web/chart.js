// CrowdIx over the last minutes.

import { byId, duration } from "./text.js";

const SHORTEST_CHART_SECONDS = 60;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function showChart({ history, now, settings }) {
  const chart = byId("chart");
  const { width, height } = chart.getBoundingClientRect();
  const [left, right, top, bottom] = [30, width - 4, 8, height - 20];
  const { crowdix_warning: warning, crowdix_critical: critical } = settings;
  const values = history.flatMap((sample) => [sample.crowdix, sample.peak]).filter((value) => value !== null);
  const low = Math.max(0, Math.floor(10 * Math.min(warning - 0.2, ...values)) / 10);
  const high = Math.ceil(10 * Math.max(critical + 0.1, ...values)) / 10;
  const span = Math.max(SHORTEST_CHART_SECONDS, now - (history[0]?.second ?? now));
  const x = (second) => right - ((now - second) / span) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const rule = (value, name) => shape("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: name });

  const parts = [];
  for (let tenths = Math.round(10 * low); tenths <= 10 * high; tenths += Math.ceil(high - low)) {
    parts.push(rule(tenths / 10, "grid"), shape("text", { x: 0, y: y(tenths / 10) + 4 }, (tenths / 10).toFixed(1)));
  }
  for (const [name, from, to] of [["warning", warning, critical], ["critical", critical, high]]) {
    parts.push(
      shape("rect", { x: left, y: y(to), width: right - left, height: y(from) - y(to), class: name }),
      rule(from, name),
      shape("text", { x: left + 6, y: y(from) - 4, class: name }, `${name} ${from}`),
    );
  }
  for (const [share, anchor] of [[1, "start"], [0.5, "middle"], [0, "end"]]) {
    const label = share ? `${duration(share * span)} ago` : "now";
    parts.push(shape("text", { x: x(now - share * span), y: height - 3, "text-anchor": anchor }, label));
  }
  for (const field of ["peak", "crowdix"]) parts.push(shape("path", { d: trace(history, field, now, x, y), class: field }));
  // A stale chart is not drawn again, so it must shrink with the window and not lose its newest part.
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  chart.replaceChildren(...parts);
}

// A value holds until the next sample, and an undefined CrowdIx is a gap.
function trace(history, field, now, x, y) {
  return history.map((sample, i) => {
    if (sample[field] === null) return "";
    const joined = i > 0 && history[i - 1].crowdix !== null;
    const until = history[i + 1] ? history[i + 1].second - 1 : now;
    const held = until > sample.second && sample.crowdix !== null ? `V${y(sample.crowdix)}H${x(until)}` : "h0";
    return `${joined ? "L" : "M"}${x(sample.second)},${y(sample[field])}${held}`;
  }).join("");
}
