// The board's entry point. It polls board.json, draws the market as a whole, and warns if the figures are stale.

import { showAlerts } from "./alerts.js";
import { showCalls } from "./calls.js";
import { showCauses } from "./causes.js";
import { showChart } from "./chart.js";
import { showDesk } from "./desk.js";
import { showMember } from "./member.js";
import { address, ask } from "./net.js";
import { showPast } from "./past.js";
import {
  barCell, byId, callTone, cell, count, duration, fill, index, memberCell, money, moneyCell, nameCell, setText,
  share, side, some, sum,
} from "./text.js";
import { showTrial } from "./trial.js";
import { chosenMember } from "./view.js";

const POLL_MS = 500;
const STALE_MS = 3000;
const QUIET_SECONDS = 30;
const MEMBER_ROWS = 200;

const LEVELS = { normal: "Normal", warning: "Warning", critical: "Critical" };

function showHeader({ book, label, figures: { risk }, settings, rejects, redis_up, user }) {
  const zone = { timeZone: settings.timezone, dateStyle: "medium", timeStyle: "medium" };
  const time = risk.time && `${new Date(risk.time).toLocaleString("en-GB", zone)} ${settings.timezone}`;
  const progress = [time && `As of ${time}`, risk.trades >= 0 && count(risk.trades, "trade"), rejects && count(rejects, "reject")];
  setText("book", `book ${book}`);
  setText("label", label);
  setText("user", user.name && `${user.name}, ${user.role}`);
  setText("progress", progress.filter(Boolean).join(" · "));
  byId("redis").hidden = redis_up !== false;
}

// Shows the banner of warnings about the book, such as missing prices or a failing backtest.
function showGaps({ figures: { risk }, settings }) {
  const incomplete = risk.missing_prices.length > 0;
  const gaps = [
    incomplete && `These figures are incomplete: they lack ${some(risk.missing_prices)}.`,
    risk.missing_closes && `${count(risk.missing_closes, "day")} ended without a close.`,
    risk.unbalanced_instruments && `Buys and sells differ in ${count(risk.unbalanced_instruments, "instrument")}.`,
    risk.backtest && risk.backtest.light !== "green" &&
      `The backtest is ${risk.backtest.light}: ${risk.backtest.breaches} of ${count(risk.backtest.account_days, "account-day")} lost more than was required, in ${count(risk.backtest.days, "day")}.`,
    risk.stress_period && "A stress period is on.",
    risk.default_fund_used >= settings.default_fund_threshold &&
      `Cover 2 takes ${Math.round(100 * risk.default_fund_used)}% of the default fund.`,
  ].filter(Boolean);
  Object.assign(byId("gaps"), { hidden: !gaps.length, className: incomplete ? "critical" : "warning" });
  setText("gaps", gaps.join(" "));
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
  setText("backtest-days", `Backtest${risk.backtest ? `, ${count(risk.backtest.days, "day")}` : ""}`);
  setText("backtest", risk.backtest ? `${(100 * risk.backtest.coverage).toFixed(2)}%` : "–");
  byId("backtest").className = { green: "normal", amber: "warning", red: "critical" }[risk.backtest?.light] ?? "";
  setText("required", money(sum(margins.map((margin) => margin.requirement))));
}

function showMembers({ figures: { risk, margins, calls }, analysis }) {
  const parts = new Map(analysis?.members.map((each) => [each.member, each]));
  const tones = new Map(calls.map((call) => [call.member, callTone(call)]));
  const ranked = margins.toSorted((a, b) => b.margin_a - a.margin_a).slice(0, MEMBER_ROWS);
  const all = count(margins.length, "member");
  setText("member-count", ranked.length < margins.length ? `largest ${ranked.length} of ${all}` : all);
  fill("members", ranked.map((margin) => {
    const part = parts.get(margin.member);
    const width = margin.margin_a / ranked[0].margin_a;
    const crowded = part?.margin_a > 0 ? Math.max(part.crowding, 0) / part.margin_a : null;
    const largest = part?.positions[0];
    return [
      memberCell(margin.member, tones.get(margin.member)),
      crowded === null ? barCell([width, ""]) : barCell([width * (1 - crowded), "own"], [width * crowded, "crowd"]),
      cell(share(margin.margin_a, risk.margin_a), "faint"),
      moneyCell(margin.margin_a),
      largest ? nameCell(`${side(largest)} ${largest.instrument}`, "words analysed") : cell(""),
      moneyCell(margin.requirement),
      shortfallCell(margin, tones.get(margin.member)),
    ];
  }));
}

function shortfallCell(margin, tone) {
  if (!margin.complete) return cell("incomplete", "critical");
  return margin.shortfall > 0 ? moneyCell(margin.shortfall, tone) : cell("covered", "faint");
}

let shown = null;
let shownAt = 0;
let trouble = null;

// Returns how current the figures are, as [name for the style sheet, badge text, warning or null].
function freshness() {
  const age = Date.now() - shownAt;
  if (!shown) return ["none", "No figures", trouble];
  if (trouble || age > STALE_MS) {
    const cause = trouble ?? "Crowdix does not answer.";
    return ["stale", "Stale", `${cause} These figures are ${duration(age / 1000)} old. Do not act on them.`];
  }
  const { risk, margins } = shown.figures;
  if (risk.missing_prices?.length || margins.some((each) => !each.complete)) return ["incomplete", "Incomplete", inputTrouble()];
  return inputTrouble() ? ["quiet", "No input", inputTrouble()] : ["live", "Live", null];
}

function inputTrouble() {
  if (shown.market_seen_at === null) return "No trade or price has arrived since this process started.";
  const silence = shown.now - shown.market_seen_at;
  return silence > QUIET_SECONDS ? `No trade or price has arrived for ${duration(silence)}.` : null;
}

function showFreshness() {
  const [name, badge, warning] = freshness();
  document.body.dataset.freshness = name;
  const gist = shown?.user.member ?? `${byId("crowdix").textContent} ${byId("level").textContent}`;
  document.title = `${name === "live" ? gist : badge} · Crowdix`;
  setText("freshness", badge);
  setText("banner", warning ?? "");
  byId("banner").hidden = !warning;
}

function draw(answer) {
  const market = answer.user.member ? [] : [showGaps, showCrowding, showMembers];
  const parts = [showHeader, showMember, ...market, showCalls, showCauses, showAlerts, showChart, showPast, showTrial, showDesk];
  for (const show of parts) show(answer);
}

// Fetches and draws the board. Returns why the request failed, or null if it did not.
async function refresh() {
  let answer;
  try {
    answer = await ask(address("board.json", { member: chosenMember() }), { patienceMs: STALE_MS });
  } catch (error) {
    return error.message;
  }
  draw(answer);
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
for (const event of ["hashchange", "redraw"]) addEventListener(event, () => shown && draw(shown));
addEventListener("hashchange", () => scrollTo(0, 0));
poll();
