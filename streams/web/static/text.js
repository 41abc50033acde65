// Formats numbers and times, and builds table cells.
// Names come from outside, so they enter the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);
export const setText = (id, text) => (byId(id).textContent = text);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const index = (value) => (value === null ? "–" : value.toFixed(3));
const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  minimumSignificantDigits: 3,
  maximumSignificantDigits: 3,
});
const percent = new Intl.NumberFormat("en", { style: "percent", minimumFractionDigits: 1, signDisplay: "negative" });
export const money = (amount) => (amount === 0 ? "0" : compact.format(amount));

export const exact = (amount) => amount.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const quantity = (number) => Number(number).toLocaleString("en", { maximumSignificantDigits: 12 });
export const words = (name) => name.replaceAll("_", " ");
export const CALL_CAUSES = {
  own_trades: "own trades",
  others_trades: "others' trades",
  prices: "prices",
  collateral: "collateral",
  settings: "settings",
};

export function clock(time, { timezone }, more = {}) {
  const parts = { timeZone: timezone, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", ...more };
  return new Date(time).toLocaleString("en-GB", parts);
}

// Formats a deadline, with its year if it is more than 30 days from `now`.
export const deadline = (time, now, settings) =>
  clock(time, settings, Math.abs(new Date(time) - new Date(now)) > 30 * 86_400_000 ? { year: "numeric" } : {});

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export function element(tag, content, className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat());
  return node;
}

export const cell = (content, className) => element("td", content, className);
export const nameCell = (name, className) => Object.assign(cell(name, className), { title: name });
export const moneyCell = (amount, className) =>
  Object.assign(cell(money(amount), className), { title: amount.toLocaleString("en", { maximumFractionDigits: 2 }) });
export const share = (part, whole) => (whole > 0 ? percent.format(part / whole) : "–");
export const some = (names) => names.slice(0, 8).join(", ") + (names.length > 8 ? ` and ${names.length - 8} more` : "");
export const side = (position) => (position.value > 0 ? "long" : "short");
export const callTone = (call) => (call.overdue ? "critical" : "warning");

export function memberCell(name, className) {
  const link = Object.assign(element("a", name), { href: `#${new URLSearchParams({ member: name })}` });
  return Object.assign(cell(link, className), { title: name });
}

// Returns a cell with a stacked bar. Each part is [share of the full width, class].
export function barCell(...parts) {
  return cell(parts.map(([width, className]) => {
    const bar = element("span", [], className);
    bar.style.width = `${width > 0 ? 100 * width : 0}%`;
    return bar;
  }), "bar");
}

export function table(headings, rows) {
  const head = headings.length && rows.length ? [headings.map((text) => element("th", text))] : [];
  return element("table", [...head, ...rows].map((cells) => element("tr", cells)));
}

// When the form is submitted, shows the nodes that `answer(values)` gives in the element `answerId`.
// An answer holds only for those values and that member, so it is removed when either changes.
export function answerOnSubmit(formId, answerId, answer) {
  let asked = 0;
  const [form, place] = [byId(formId), byId(answerId)];
  const withdraw = (...nodes) => (place.replaceChildren(...nodes), ++asked);
  form.addEventListener("input", () => withdraw());
  addEventListener("hashchange", () => withdraw());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const own = withdraw(element("p", "Waiting…", "note"));
    const nodes = await answer(Object.fromEntries(new FormData(form))).catch((error) => [element("p", error.message, "problem")]);
    if (own === asked) place.replaceChildren(...nodes);
  });
}

// Sets the rows of the table body `id`.
// Unchanged cells stay in place, or a link would be replaced between the press and the release of a click.
export function fill(id, rows) {
  const body = byId(id);
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, at) => {
    const row = body.rows[at] ?? body.insertRow();
    if (row.cells.length !== cells.length) return row.replaceChildren(...cells);
    cells.forEach((fresh, column) => fresh.isEqualNode(row.cells[column]) || row.cells[column].replaceWith(fresh));
  });
}
