// Shows the open margin calls, the first due first, with an operator's buttons.

import {
  byId, CALL_CAUSES, callTone, cell, count, deadline, element, exact, fill, memberCell, money, moneyCell, nameCell, setText, sum,
} from "./text.js";
import { chosenMember } from "./view.js";

const ACTIONS = { acknowledge: "Acknowledge", extend: "Extend", payment: "Payment", waive: "Waive" };

export function showCalls({ figures: { risk, calls: all }, settings, user }) {
  const member = chosenMember(user), calls = all.filter((call) => member === null || call.member === member);
  const overdue = calls.filter((call) => call.overdue).length;
  byId("owing").className = overdue ? "critical" : calls.length ? "warning" : "normal";
  setText("called", calls.length ? money(sum(calls.map((call) => call.outstanding))) : "None");
  setText("call-count", calls.length ? `outstanding from ${count(calls.length, "member")}, ${overdue} overdue` : "");
  const firstDue = calls.toSorted((a, b) => new Date(a.due) - new Date(b.due) || b.outstanding - a.outstanding);
  fill("calls", firstDue.map((call) => [
    memberCell(call.member),
    cell(exact(call.outstanding), callTone(call)),
    moneyCell(call.amount, "faint wide"),
    cell(call.due ? deadline(call.due, risk.time, settings) : "–", "faint wide"),
    cell(countdown(call, risk.time), call.overdue ? "critical" : ""),
    cell(CALL_CAUSES[call.cause] ?? "", "words faint"),
    nameCell(call.acknowledged_by ?? "", "words acknowledged"),
    cell(user.role === "operator" ? buttons(call) : [], "buttons"),
  ]));
}

// Returns the time left or overdue as text. `now` is the book's time, since that is what makes a call overdue.
function countdown(call, now) {
  if (!call.due || !now) return call.overdue ? "overdue" : "–";
  const seconds = Math.floor(Math.abs(new Date(call.due) - new Date(now)) / 1000);
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  const span = `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
  return call.overdue ? `overdue by ${span}` : `${span} left`;
}

function buttons(call) {
  return Object.entries(ACTIONS).map(([action, label]) => {
    const button = element("button", label);
    Object.assign(button.dataset, { action, member: call.member, call: call.id });
    return Object.assign(button, { disabled: action === "acknowledge" && call.acknowledged_by !== null });
  });
}
