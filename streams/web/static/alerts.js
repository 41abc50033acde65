// Shows alerts as sentences: the book's latest, or a member's whole history a page at a time.

import { address, follower } from "./net.js";
import { byId, CALL_CAUSES, cell, clock, deadline, duration, exact, fill, index, setText, some, words } from "./text.js";
import { chosenMember, redraw } from "./view.js";

const PAGE_ROWS = 50;
const ENVELOPE = ["version", "id", "seq", "time", "kind", "state", "reason", "by"];
const TONES = { met: "normal", cleared: "normal", overdue: "critical", critical: "critical" };
const DEEDS = ["action", "call_action", "settings_changed"];

const history = follower(1, redraw);
let paging = { member: null, page: null, next: null };

export function showAlerts({ alerts: latest, figures: { calls }, settings, user }) {
  const member = chosenMember(user);
  if (member !== paging.member) paging = { member, page: null, next: null };
  const path = member && address("api/v1/alerts", { member, order: "newest", limit: PAGE_ROWS, page: paging.page });
  // Fetch again after a new alert, or a change in the call's amount: a raise is not among the latest alerts.
  const { answer, note } = history(path, `${latest.at(-1)?.id} ${calls.find((each) => each.member === member)?.amount}`);
  const alerts = member === null ? latest.toReversed() : answer?.alerts ?? [];
  paging.next = answer?.next ?? null;
  setText("log-title", member === null ? "Latest alerts" : "History");
  byId("older").hidden = paging.next === null;
  byId("newest").hidden = paging.page === null;
  byId("csv").href = address("api/v1/alerts", { member, format: "csv" });
  const rows = alerts.map((alert) => [
    cell(alert.time ? clock(alert.time, settings) : "", "faint"),
    cell(sentence(alert, settings), DEEDS.includes(alert.kind) ? "" : TONES[alert.state] ?? "warning"),
  ]);
  fill("alerts", rows.length ? rows : [[cell((member && note) || (paging.next ? "None in this stretch" : "None"), "faint")]]);
}

function sentence(alert, settings) {
  const author = alert.kind === "margin_call" ? "recorded by" : "by";
  const reason = alert.kind === "margin_call" || alert.kind === "crowding" ? words(alert.reason ?? "") : alert.reason;
  return `${describe(alert, settings)}${reason ? ` (${reason})` : ""}${alert.by ? `, ${author} ${alert.by}` : ""}`;
}

function describe(alert, settings) {
  const { kind, state } = alert;
  if (kind === "margin_call") return `${alert.member}: call ${state}${aboutCall(alert)}`;
  if (kind === "backtest") {
    if (state === "breach") return `${alert.member} (${alert.account}) lost ${exact(alert.loss)} on ${alert.date}, past its requirement of ${exact(alert.requirement)}`;
    return `The backtest is ${state === "cleared" ? "no longer " : ""}${alert.light}`;
  }
  if (kind === "call_lowered") return `${alert.member}: call lowered to ${exact(alert.outstanding)}`;
  if (kind === "call_action") {
    const detail = { extended: ` to ${deadline(alert.due, alert.time, settings)}`, waived: ` with ${exact(alert.outstanding)} unpaid` };
    return `${alert.member}: call ${state}${detail[state] ?? ""}`;
  }
  if (kind === "action") return `${alert.member ? `${alert.member}: ` : ""}${deed(alert)}`;
  if (kind === "crowding") {
    const who = alert.top_members?.length ? `, led by ${some(alert.top_members)}` : "";
    const what = alert.top_instruments?.length ? `, in ${some(alert.top_instruments)}` : "";
    return `Crowding ${state}: CrowdIx ${index(alert.crowdix)}${who}${what}`;
  }
  if (kind === "price_jump") return `${alert.instrument} jumped from ${alert.previous_price} to ${alert.price}`;
  if (kind === "price_stale") {
    if (state === "cleared") return `The price of ${alert.instrument} is no longer stale`;
    return `${alert.instrument} trades at ${alert.price}, but its price feed stopped at ${alert.previous_price}`;
  }
  if (kind === "price_refused") return `${alert.instrument} closed at its mark on ${alert.date}, because ${alert.detail}`;
  if (kind === "absolute_changes") return `${alert.instrument} is at ${alert.price}, and is now margined in points`;
  if (kind === "close_corrected") {
    return `The close of ${alert.instrument} on ${alert.date} was corrected from ${alert.previous_price} to ${alert.price}`;
  }
  if (kind === "close_missing") return `The close of ${alert.date} ${state === "cleared" ? "has come" : "is missing"}`;
  if (kind === "settings_changed") return `Settings changed: ${differences(alert)}`;
  if (kind === "clock_ahead") {
    if (state === "cleared") return "No event has been stamped ahead of its arrival lately";
    return `A clock is wrong: ${alert.source} is stamped ${duration(Math.ceil(alert.seconds))} ahead of its arrival`;
  }
  const details = Object.entries(alert).filter(([name]) => !ENVELOPE.includes(name));
  return [`${words(kind)} ${state}`, ...details.map(([name, value]) => `${words(name)} ${value}`)].join(", ");
}

function aboutCall({ state, amount, outstanding = amount, cause }) {
  if (state === "met") return "";
  if (state === "overdue") return ` with ${exact(outstanding)} outstanding`;
  return ` ${state === "raised" ? "to" : "for"} ${exact(amount)}${cause ? `, mostly from ${CALL_CAUSES[cause]}` : ""}`;
}

// Describes an alert of the kind "action", such as a payment or a balance that was recorded.
function deed({ state, amount, instrument, call, detail, presumed_paid: presumed }) {
  const known = presumed ? `, of which ${exact(presumed)} was presumed paid already` : "";
  const left = call ? `, leaving ${exact(call.outstanding)} outstanding` : "";
  if (state === "payment") return `${amount < 0 ? "failed " : ""}payment of ${exact(Math.abs(amount))}${known}${left}`;
  if (state === "collateral") return `balance of ${exact(amount)}${instrument ? ` ${instrument}` : ""}${left}`;
  return `${words(state)} ${detail ?? ""}`;
}

function differences({ changes, previous }) {
  const shown = (value) => (value === "" || value === undefined ? "none" : value);
  return some(Object.entries(changes).map(([name, value]) => `${name} from ${shown(previous[name])} to ${shown(value)}`));
}

for (const [id, page] of [["older", () => paging.next], ["newest", () => null]]) {
  byId(id).addEventListener("click", () => {
    paging.page = page();
    redraw();
  });
}
