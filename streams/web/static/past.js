// Shows a member's latest trades, and its figures at a past time or close.

import { address, ask, follower, memberPath } from "./net.js";
import { answerOnSubmit, byId, CALL_CAUSES, cell, clock, element, exact, fill, nameCell, quantity, table } from "./text.js";
import { chosenMember, redraw } from "./view.js";

const POSITION_ROWS = 50;
const TO_THE_SECOND = { year: "numeric", second: "2-digit" };

const trades = follower(3, redraw);
let shown = null;

export function showPast(board) {
  const member = chosenMember((shown = board).user);
  const { answer = [], note } = trades(member && `${memberPath(member)}/trades`, board.figures.risk.seq);
  const rows = answer.map((each) => [
    cell(each.time ? clock(each.time, board.settings) : "opening", "faint"),
    cell(each.side, "words"),
    cell(quantity(each.quantity)),
    nameCell(each.instrument, "words"),
    cell(quantity(each.price)),
    nameCell(each.account, "words faint wide"),
    nameCell(each.id, "words faint wide"),
  ]);
  fill("trades", rows.length ? rows : [[cell(note ?? "None lately", "faint")]]);
  byId("then-zone").textContent = board.settings.timezone;
}

answerOnSubmit("then-form", "then-answer", async ({ date, time }) => {
  const when = time ? { at: `${date}T${time}` } : { close: date };
  const then = await ask(address(memberPath(chosenMember(shown.user)), when));
  const moment = then.closed ? `At the close of ${then.closed}` : `At ${clock(then.time, shown.settings, TO_THE_SECOND)}`;
  const note = `${moment}, after event ${then.seq.toLocaleString("en")}${time ? ": the last figures kept by the time asked for" : ""}.`;
  return [
    element("p", note, "note"),
    ...(then.complete ? [] : [element("p", "These figures were incomplete: a price was missing.", "problem")]),
    table([], figures(then).map(([label, value]) => [cell(label), cell(value)])),
    positions(then.positions),
  ];
});

function figures({ call, ...then }) {
  return [
    ["Requirement", exact(then.requirement)],
    ["Unrealised loss", exact(then.unrealised_loss)],
    [then.owed < 0 ? "Paid ahead" : "Owed", exact(Math.abs(then.owed))],
    ["Collateral", exact(then.collateral)],
    [then.shortfall > 0 ? "Shortfall" : "To spare", exact(Math.abs(then.shortfall))],
    ["Called for", call ? exact(call.amount) : "no open call"],
    call && ["Outstanding", exact(call.outstanding)],
    call?.due && ["Due", `${clock(call.due, shown.settings)}${call.overdue ? ", overdue" : ""}`],
    call?.cause && ["Mostly from", CALL_CAUSES[call.cause]],
    call?.acknowledged_by && ["Acknowledged by", call.acknowledged_by],
  ].filter(Boolean);
}

function positions(held) {
  if (held === null) return element("p", "Its positions were not kept.", "note");
  const title = held.length > POSITION_ROWS ? `Largest ${POSITION_ROWS} of ${held.length} positions` : "Positions";
  return table([title, "Quantity", "Price", "Value"], held.slice(0, POSITION_ROWS).map((each) => [
    nameCell(each.account === "house" ? each.instrument : `${each.instrument} (${each.account})`),
    cell(quantity(each.quantity)),
    cell(each.price === null ? "–" : quantity(each.price)),
    cell(each.value === null ? "–" : exact(each.value)),
  ]));
}
