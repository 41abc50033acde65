// One member, in the place of the ranking. The address names it, so a link to it can be passed on.

import { barCell, byId, callTone, cell, fill, money, moneyCell, nameCell, setText, share, side } from "./text.js";

export const chosenMember = () => new URLSearchParams(location.hash.slice(1)).get("member");

export function showMember({ figures: { risk, margins, calls }, analysis }) {
  const name = chosenMember();
  document.body.dataset.view = name === null ? "market" : "member";
  const margin = margins.find((each) => each.member === name);
  const call = calls.find((each) => each.member === name);
  const part = analysis?.members.find((each) => each.member === name);
  setText("member-name", name ?? "");
  setText("member-state", standing(margin, call));
  byId("member").className = tone(margin, call);
  byId("member-tables").hidden = !margin;
  if (!margin) return;

  // As shares: the analysis is a moment older, so its amounts would not quite add up to the line above.
  const analysed = (amount) => cell(share(amount, part?.margin_a), "analysed faint");
  fill("member-figures", [
    [cell(`Margin(A), ${share(margin.margin_a, risk.margin_a)} of all`), moneyCell(margin.margin_a)],
    [cell("own risk", "part"), analysed(part?.own_risk)],
    [cell("crowding", "part"), analysed(part?.crowding)],
    [cell("Sigma"), moneyCell(margin.sigma)],
    [cell("Requirement"), moneyCell(margin.requirement)],
    ...margin.accounts.map((each) => [nameCell(each.account, "part"), moneyCell(each.requirement)]),
    margin.requirement !== margin.requirement_before_rule &&
      [cell("before the rule", "part"), moneyCell(margin.requirement_before_rule)],
    [cell("Unrealised loss"), moneyCell(margin.unrealised_loss)],
    [cell("Collateral"), moneyCell(margin.collateral)],
    [cell(margin.shortfall > 0 ? "Shortfall" : "To spare"), moneyCell(Math.abs(margin.shortfall), call && callTone(call))],
    call?.advice && [cell("Advice: chance the call goes unpaid"), cell(share(call.advice.unpaid_probability, 1))],
    call?.advice && [cell("Advice: optimal amount to call"), moneyCell(call.advice.optimal_amount)],
  ].filter(Boolean));
  const positions = part?.positions ?? [];
  fill("positions", positions.map((each) => [
    nameCell(each.instrument),
    cell(side(each), "words faint"),
    moneyCell(Math.abs(each.value)),
    barCell([Math.abs(each.margin_a / positions[0].margin_a), each.margin_a > 0 ? "" : "negative"]),
    moneyCell(each.margin_a),
  ]));
}

function tone(margin, call) {
  if (margin && !margin.complete) return "critical";
  return call ? callTone(call) : margin?.shortfall <= 0 ? "normal" : "";
}

function standing(margin, call) {
  if (!margin) return "Not in this book";
  if (!margin.complete) return "Incomplete: a price is missing";
  if (call) return `Called for ${money(call.amount)}${call.overdue ? ", overdue" : ""}`;
  return margin.shortfall > 0 ? "Short, with no call open" : "Covered";
}
