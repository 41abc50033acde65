// The what-if form on a member's page, and its answer, which also previews an operator's change of settings.

import { ask } from "./net.js";
import { answerOnSubmit, cell, clock, count, element, index, moneyCell, nameCell, some, table } from "./text.js";
import { chosenMember } from "./view.js";

const MEMBER_ROWS = 5;
const CALL_ROWS = 200;

let shown = null;

export const showTrial = (board) => (shown = board);

answerOnSubmit("trial-form", "trial-answer", async ({ instrument, side, quantity, price, move }) => {
  if (!quantity && !move) throw new Error("Give a quantity, a move of the price, or both.");
  const member = chosenMember(shown.user);
  const trades = quantity ? [{ member, instrument, side, quantity, price: price || null }] : [];
  return tryOut({ trades, shocks: move ? { [instrument]: Number(move) / 100 } : {} }, member);
});

// Tries a scenario, and returns the answer as nodes. The member `first` leads, then those whose shortfall changes most.
export async function tryOut(scenario, first = null) {
  const answer = await ask("api/v1/what-if", { body: scenario });
  const weight = (each) => (each.member === first ? Infinity : Math.abs(each.shortfall.change));
  const members = answer.members.toSorted((a, b) => weight(b) - weight(a)).slice(0, MEMBER_ROWS);
  const calls = answer.alerts.filter((each) => each.kind === "margin_call");
  const tally = ["opened", "raised", "met"].map((state) => `${calls.filter((each) => each.state === state).length} ${state}`);
  const strangers = [...answer.new_instruments, ...answer.new_accounts.map(([name, account]) => `${name} (${account})`)];
  const { before, after } = answer.crowdix;
  const notes = [
    answer.time && `On the book of ${clock(answer.time, shown.settings, { second: "2-digit" })}, which is not changed.`,
    index(before) !== index(after) && `CrowdIx goes from ${index(before)} to ${index(after)}.`,
    answer.members.length > members.length && `These are ${members.length} of ${count(answer.members.length, "member")}.`,
  ];
  const problems = [
    strangers.length && `Not in the book, so check the spelling: ${some(strangers)}.`,
    answer.members.some((each) => !each.complete) && "These figures are incomplete: a price is missing.",
  ];
  return [
    element("p", notes.filter(Boolean).join(" "), "note"),
    element("p", calls.length ? `Calls: ${tally.join(", ")}.` : "No call would open, rise or be met.", "verdict"),
    ...problems.filter(Boolean).map((text) => element("p", text, "problem")),
    table(["Member", "Requirement", "would be", "Shortfall", "would be"], members.map((each) => [
      nameCell(each.member),
      ...[each.requirement, each.shortfall].flatMap((shift) => [moneyCell(shift.before, "faint"), moneyCell(shift.after)]),
    ])),
    table(["Call of", "", "Amount"], calls.slice(0, CALL_ROWS).map((each) => [nameCell(each.member), cell(`would be ${each.state}`), moneyCell(each.amount)])),
  ];
}
