// The live board. Names come from outside, so all text enters the page as text nodes, never as markup.

const POLL_MS = 500;
const STALE_MS = 3000;
const QUIET_SECONDS = 30;
const SHORTEST_CHART_SECONDS = 60;
const MEMBER_ROWS = 200;

const LEVELS = { normal: "Normal", warning: "Warning", critical: "Critical" };
const STATES = {
  starting: "The engine is starting.",
  recovering: "The engine is recovering from its journal.",
  standby: "This process is on standby; the active engine has the figures.",
  ingesting: "This process only ingests; the active engine has the figures.",
  stalled: "The engine has stalled.",
  active: "The engine has published nothing yet.",
};

const byId = (id) => document.getElementById(id);
const setText = (id, text) => (byId(id).textContent = text);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const index = (value) => (value === null ? "–" : value.toFixed(3));
const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  minimumSignificantDigits: 3,
  maximumSignificantDigits: 3,
});
const money = (amount) => (amount === 0 ? "0" : compact.format(amount));

function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

function element(tag, content, className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat());
  return node;
}

const cell = (content, className) => element("td", content, className);
const nameCell = (name, className) => Object.assign(cell(name, className), { title: name });
const moneyCell = (amount, className) =>
  Object.assign(cell(money(amount), className), { title: amount.toLocaleString("en", { maximumFractionDigits: 2 }) });
const fill = (id, rows) => byId(id).replaceChildren(...rows.map((cells) => element("tr", cells)));
const callTone = (call) => (call.overdue ? "critical" : "warning");

function showHeader({ book, label, figures: { risk }, settings, rejects, redis_up }) {
  const zone = { timeZone: settings.timezone, dateStyle: "medium", timeStyle: "medium" };
  const time = risk.time && `${new Date(risk.time).toLocaleString("en-GB", zone)} ${settings.timezone}`;
  const progress = [time && `As of ${time}`, count(risk.trades, "trade"), rejects && `${count(rejects, "reject")}`];
  setText("book", `book ${book}`);
  setText("label", label);
  setText("progress", progress.filter(Boolean).join(" · "));
  byId("redis").hidden = redis_up !== false;
}

function showCrowding({ figures: { risk, margins }, settings, peak }) {
  // With too few members the engine's alert is silent, which is not the same as an uncrowded market.
  const holders = margins.filter((margin) => margin.sigma > 0).length;
  const judged = risk.crowdix !== null && (risk.crowding !== "normal" || holders >= settings.crowdix_minimum_members);
  byId("crowding").className = judged ? risk.crowding : "";
  setText("crowdix", index(risk.crowdix));
  setText("level", judged ? LEVELS[risk.crowding] : risk.crowdix === null ? "No risk held" : "Too few members");
  setText("peak", peak === null ? "" : `Highest in the last minute: ${index(peak)}`);
  setText("margin-a", money(risk.margin_a));
  setText("mean", money(risk.mean_exposure));
  setText("std", money(risk.std_exposure));
  setText("required", money(sum(margins.map((margin) => margin.requirement))));
}

function showCalls({ figures: { risk, margins, calls } }) {
  const shortfalls = new Map(margins.map((margin) => [margin.member, margin.shortfall]));
  const overdue = calls.filter((call) => call.overdue).length;
  const age = (call) => (call.opened ? duration((new Date(risk.time) - new Date(call.opened)) / 1000) : "–");
  byId("owing").className = overdue ? "critical" : calls.length ? "warning" : "normal";
  setText("called", calls.length ? money(sum(calls.map((call) => call.amount))) : "None");
  setText("call-count", calls.length ? `called from ${count(calls.length, "member")}, ${overdue} overdue` : "");
  const urgentFirst = calls.toSorted((a, b) => b.overdue - a.overdue || b.amount - a.amount);
  fill("calls", urgentFirst.map((call) => [
    nameCell(call.member),
    moneyCell(call.amount, callTone(call)),
    moneyCell(shortfalls.get(call.member)),
    cell(call.overdue ? `overdue, ${age(call)}` : age(call), call.overdue ? "critical" : ""),
  ]));
}

function showMembers({ figures: { risk, margins, calls } }) {
  const tones = new Map(calls.map((call) => [call.member, callTone(call)]));
  const ranked = margins.toSorted((a, b) => b.margin_a - a.margin_a).slice(0, MEMBER_ROWS);
  const all = count(margins.length, "member");
  setText("member-count", ranked.length < margins.length ? `largest ${ranked.length} of ${all}` : all);
  fill("members", ranked.map((margin) => {
    const bar = element("div", []);
    bar.style.width = `${margin.margin_a > 0 ? (100 * margin.margin_a) / ranked[0].margin_a : 0}%`;
    return [
      nameCell(margin.member, tones.get(margin.member)),
      cell(bar, "bar"),
      cell(risk.margin_a > 0 ? `${((100 * margin.margin_a) / risk.margin_a).toFixed(1)}%` : "–", "faint"),
      moneyCell(margin.margin_a),
      moneyCell(margin.requirement),
      moneyCell(margin.unrealised_loss),
      moneyCell(margin.collateral),
      margin.shortfall > 0 ? moneyCell(margin.shortfall, tones.get(margin.member)) : cell("covered", "faint"),
    ];
  }));
}

function describe(alert) {
  const { kind, state } = alert;
  if (kind === "margin_call") return `${alert.member}: call ${state}${state === "met" ? "" : `, ${money(alert.amount)}`}`;
  if (kind === "crowding") return `Crowding ${state}: CrowdIx ${index(alert.crowdix)}`;
  if (kind === "price_jump") return `${alert.instrument} jumped from ${alert.previous_price} to ${alert.price}`;
  if (kind === "close_missing") return `The close of ${alert.date} ${state === "cleared" ? "has come" : "is missing"}`;
  return `${kind} ${state}`;
}

function showAlerts({ alerts, settings }) {
  const tones = { met: "normal", cleared: "normal", overdue: "critical", critical: "critical" };
  const clock = new Intl.DateTimeFormat("en-GB", {
    timeZone: settings.timezone, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit",
  });
  const rows = alerts.toReversed().map((alert) => [
    cell(alert.time ? clock.format(new Date(alert.time)) : "", "faint"),
    cell(describe(alert), tones[alert.state] ?? "warning"),
  ]);
  fill("alerts", rows.length ? rows : [[cell("None since this process started", "faint")]]);
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function showChart({ history, now, settings }) {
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

let shown = null;
let shownAt = 0;
let trouble = null;

function freshness() {
  const age = Date.now() - shownAt;
  if (!shown) return ["none", "No figures", trouble];
  if (trouble || age > STALE_MS) {
    const cause = trouble ?? "Crowdix does not answer.";
    return ["stale", "Stale", `${cause} These figures are ${duration(age / 1000)} old. Do not act on them.`];
  }
  if (shown.market_seen_at === null) return ["quiet", "No input", "No trade or price has arrived since this process started."];
  const silence = shown.now - shown.market_seen_at;
  if (silence > QUIET_SECONDS) return ["quiet", "No input", `No trade or price has arrived for ${duration(silence)}.`];
  return ["live", "Live", null];
}

function showFreshness() {
  const [name, badge, warning] = freshness();
  document.body.dataset.freshness = name;
  document.title = `${name === "live" ? `${byId("crowdix").textContent} ${byId("level").textContent}` : badge} · Crowdix`;
  setText("freshness", badge);
  setText("banner", warning ?? "");
  byId("banner").hidden = !warning;
}

async function refresh() {
  let response, answer;
  try {
    response = await fetch("board.json", { signal: AbortSignal.timeout(STALE_MS) });
    answer = await response.json();
  } catch {
    return "Crowdix does not answer.";
  }
  if (!response.ok) return STATES[answer.state] ?? `Crowdix answers with status ${response.status}.`;
  for (const show of [showHeader, showCrowding, showCalls, showMembers, showAlerts, showChart]) show(answer);
  [shown, shownAt] = [answer, Date.now()];
  return null;
}

async function poll() {
  trouble = await refresh().catch((error) => `The board cannot be drawn: ${error.message}.`);
  showFreshness();
  setTimeout(poll, POLL_MS);
}

// On its own timer, so that a request that hangs cannot keep old figures looking live.
setInterval(showFreshness, POLL_MS);
poll();
