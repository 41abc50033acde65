// Shows the analysis: what the crowd holds, why Margin(A) has changed, and the reverse stress test.
// The analysis lags behind the figures, so it has its own age.

import { barCell, cell, duration, fill, index, money, moneyCell, nameCell, setText, share, some } from "./text.js";

const BEHIND_SECONDS = 5;
const CAUSES = { prices: "price levels" };

export function showCauses({ analysis, figures: { risk } }) {
  const behind = analysis && analysis.seq < risk.seq && analysis.age > BEHIND_SECONDS;
  document.body.dataset.analysis = analysis ? (behind ? "behind" : "current") : "none";
  for (const note of document.querySelectorAll(".analysis-age")) {
    note.textContent = analysis ? (behind ? `analysis is ${duration(analysis.age)} old` : "") : "no current analysis";
  }
  const { instruments = [], factors = [], groups = [], change = null, margin_a: whole = 0 } = analysis ?? {};
  fill("instruments", instruments.map((each) => [
    nameCell(each.name),
    barCell([each.margin_a / instruments[0].margin_a, ""]),
    cell(share(each.margin_a, whole), "faint"),
    cell(index(each.elasticity)),
  ]));
  fill("factors", [
    ...factors.map((each) => [
      nameCell(each.name),
      each.unknown.length ? cell(`${each.unknown.length} unknown`, "warning") : cell("elasticity", "faint"),
      cell(index(each.elasticity)),
    ]),
    ...groups.map((each) => [nameCell(each.name), cell("group CrowdIx", "faint"), cell(index(each.crowdix))]),
  ]);
  showChange(change, analysis !== null);
  showReverseStress(analysis?.reverse_stress, analysis !== null);
}

function showReverseStress(stress, analysed) {
  const { sigmas, moves = [], failures = [] } = stress ?? {};
  const move = ({ instrument, change }) => `${instrument} ${change > 0 ? "+" : ""}${(100 * change).toFixed(1)}%`;
  const none = stress ? (sigmas === 0 ? "It would be used up at today's prices." : "No such move was found.") : "No default fund is set.";
  setText("sigmas", stress && sigmas !== null ? `${sigmas.toFixed(1)} sigmas` : "");
  setText("reverse-moves", moves.length ? `The fund goes at ${moves.slice(0, 2).map(move).join(", ")}${moves.length > 2 ? " and more" : ""}.` : analysed ? none : "");
  setText("reverse-failures", failures.length ? `${some(failures.map((each) => each.member))} would fail.` : "");
}

function showChange(change, analysed) {
  const signed = (amount) => `${amount > 0 ? "+" : ""}${money(amount)}`;
  const causes = Object.entries(change?.causes ?? {}).filter(([cause, amount]) => cause !== "settings" || amount);
  const largest = Math.max(...causes.map(([, amount]) => Math.abs(amount)));
  setText("change-total", change ? signed(change.total) : "");
  setText("change-since", change ? `since the close of ${change.since}` : analysed ? "there has been no close yet" : "");
  fill("change", causes.map(([cause, amount]) => [
    cell(CAUSES[cause] ?? cause),
    barCell([Math.abs(amount) / largest, amount > 0 ? "" : "negative"]),
    Object.assign(moneyCell(amount), { textContent: signed(amount) }),
  ]));
}
