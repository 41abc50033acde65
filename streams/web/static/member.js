// Shows one member's current figures and positions, and the parts of its requirement.

import {
  barCell, byId, callTone, cell, element, exact, fill, moneyCell, nameCell, setText, share, side, words,
} from "./text.js";
import { chosenMember } from "./view.js";

const MAX_ACCOUNT_COLUMNS = 3;
const METHODS = {
  margin_a: "Own VaR",
  var: "VaR",
  expected_shortfall: "Expected shortfall",
  span: "SPAN",
  comargin: "CoMargin",
  budget_neutral_var: "CoMargin, on VaR's budget",
  budget_neutral_a: "CoMargin, on Margin(A)'s budget",
};

export function showMember({ figures: { risk, margins, calls }, analysis, settings, user }) {
  const name = chosenMember(user);
  const margin = margins.find((each) => each.member === name);
  document.body.dataset.view = name === null ? "market" : margin ? "member" : "stranger";
  const call = calls.find((each) => each.member === name);
  const part = analysis?.members.find((each) => each.member === name);
  setText("member-name", name ?? "");
  setText("member-state", margin ? standing(margin, call) : unknown(name, margins));
  byId("who").className = tone(margin, call);
  if (!margin) return;

  // Shown as shares: the analysis is slightly older, so its amounts would not quite add up to the line above.
  const analysed = (amount) => cell(share(amount, part?.margin_a), "analysed faint");
  fill("member-figures", [
    [cell(user.member ? "Margin(A)" : `Margin(A), ${share(margin.margin_a, risk.margin_a)} of all`), moneyCell(margin.margin_a)],
    !user.member && [cell("own risk", "part"), analysed(part?.own_risk)],
    !user.member && [cell("crowding", "part"), analysed(part?.crowding)],
    [cell("Sigma"), moneyCell(margin.sigma)],
    [cell("Requirement"), moneyCell(margin.requirement)],
    ...margin.accounts.map((each) => [nameCell(each.account, "part"), moneyCell(each.requirement)]),
    [cell("Unrealised loss"), moneyCell(margin.unrealised_loss)],
    [cell(margin.owed < 0 ? "Paid ahead" : "Owed"), moneyCell(Math.abs(margin.owed))],
    [cell("Collateral"), moneyCell(margin.collateral)],
    [cell(margin.shortfall > 0 ? "Shortfall" : "To spare"), moneyCell(Math.abs(margin.shortfall), call && callTone(call))],
    call?.advice && [cell("Advice: chance the call goes unpaid"), cell(share(call.advice.unpaid_probability, 1))],
    call?.advice && [cell("Advice: optimal amount to call"), moneyCell(call.advice.optimal_amount)],
  ].filter(Boolean));
  showParts(margin, settings);
  const positions = part?.positions ?? [];
  fill("positions", positions.map((each) => [
    nameCell(each.instrument),
    cell(side(each), "words faint"),
    moneyCell(Math.abs(each.value)),
    barCell([Math.abs(each.margin_a / positions[0].margin_a), each.margin_a > 0 ? "" : "negative"]),
    moneyCell(each.margin_a),
  ]));
}

// Shows the parts of the requirement. Each account takes the largest of three margins, so each gets a column.
function showParts(margin, settings) {
  const accounts = margin.accounts.length <= MAX_ACCOUNT_COLUMNS ? margin.accounts : [];
  const columns = [...accounts, margin];
  const heading = (text) => Object.assign(element("th", text, "name"), { title: text });
  fill("parts-head", [[
    element("th", "Parts of the requirement"),
    ...accounts.map((each) => heading(each.account)),
    heading(margin.accounts.length ? "All accounts" : ""),
  ]]);
  // A `rival` is one of those three margins, and is drawn faint where it is not the largest.
  const row = (label, name, { always = false, rival = false, className = "" } = {}) =>
    (always || margin.requirement_parts[name] !== 0) && [cell(label, className), ...columns.map((each) => {
      const parts = each.requirement_parts, isPassedOver = rival && parts[name] < parts.base * (1 - 1e-9);
      return moneyCell(parts[name], isPassedOver || className ? "faint" : "");
    })];
  fill("parts", [
    row(`Margin(A) times ${settings.margin_scale}`, "scaled_margin_a", { rival: true }),
    row(METHODS[settings.margin_method] ?? words(settings.margin_method), "own_margin", { always: true, rival: true }),
    row("of which halted instruments", "halted", { className: "part" }),
    row("of which closing cost", "closing_cost", { className: "part" }),
    row("Charge between months", "between_months", { rival: true }),
    row(`The largest of these${margin.accounts.length ? ", by account" : ""}`, "base", { always: true }),
    row("+ Convexity of options", "convexity"),
    row(`+ Rule: ${words(settings.margin_rule)}`, "rule"),
    [cell("Requirement"), ...columns.map((each) => moneyCell(each.requirement))],
  ].filter(Boolean));
}

function tone(margin, call) {
  if (margin && !margin.complete) return "critical";
  return call ? callTone(call) : margin?.shortfall <= 0 ? "normal" : "";
}

function unknown(name, margins) {
  const meant = margins.find((each) => each.member.toLowerCase() === name?.trim().toLowerCase());
  return `Not in this book${meant ? `, but ${meant.member} is` : ""}`;
}

function standing(margin, call) {
  if (!margin.complete) return "Incomplete: a price is missing";
  if (call) return `Must pay ${exact(call.outstanding)}${call.overdue ? ", overdue" : ""}`;
  return margin.shortfall > 0 ? "Short, with no call open" : "Covered";
}
