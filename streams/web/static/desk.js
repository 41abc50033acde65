// The dialog for an operator's actions. Each sends one event, and the dialog stays open until the engine has taken it.

import { ask, Unanswered } from "./net.js";
import { byId, deadline, element, exact, setText } from "./text.js";
import { tryOut } from "./trial.js";
import { chosenMember } from "./view.js";

const dialog = byId("desk"), form = byId("desk-form"), fields = form.elements;
let shown = null;
let task = null;
let settingsSchema = {};

const when = (time) => deadline(time, shown.figures.risk.time, shown.settings);
const aboutCall = (call) => `${exact(call.outstanding)} is outstanding, due ${when(call.due)}.`;
const onCall = (action, { call }, more) => ({ type: "call_action", action, call_id: call.id, ...more });
const newDue = ({ call }) =>
  new Date(Math.max(new Date(call.due), new Date(shown.figures.risk.time)) + 60_000 * fields.minutes.value);
// Returns a sentence that repeats a field's number, or "" unless it is valid. Separators make a slip of one zero show.
const echo = (name, say) => (fields[name].value && fields[name].validity.valid ? say(Number(fields[name].value)) : "");

// For each action: the fields that it `asks` for, the sentence on its `effect`, and the `event` that it sends.
// One with a `preview` shows that first, and sends only at a second press.
const ACTIONS = {
  acknowledge: {
    title: "Acknowledge",
    asks: [],
    event: (task) => onCall("acknowledge", task),
  },
  extend: {
    title: "Extend",
    asks: ["minutes"],
    effect: (task) => echo("minutes", () => `It will be due ${when(newDue(task))}.`),
    event: (task) => onCall("extend", task, { due: newDue(task) }),
  },
  waive: {
    title: "Waive",
    asks: [],
    effect: () => "The call ends unpaid. No new one opens until the shortfall has grown, or the day has closed.",
    event: (task) => onCall("waive", task),
  },
  payment: {
    title: "Record a payment",
    asks: ["member", "amount", "reference", "failed"],
    effect: () => echo("amount", (amount) => `${exact(amount)} ${fields.failed.checked ? "is owed again" : "has been paid"}.`),
    // One id for each opening of the dialog, so that sending it again cannot count it twice.
    event: ({ id }, { member, amount, reference, failed }) =>
      ({ type: "payment", member, amount: `${failed ? "-" : ""}${amount}`, id: reference || id }),
  },
  balance: {
    title: "Record a balance",
    asks: ["member", "amount", "asset", "newcomer"],
    effect: () => echo("amount", (amount) => `The whole balance becomes ${exact(amount)}. It is not added to the old one.`),
    event: (_, { member, amount, asset }) => ({ type: "collateral", member, amount, asset: asset || null }),
  },
  setting: {
    title: "Change a setting",
    asks: ["setting", "value"],
    effect: () => `${settingsSchema[fields.setting.value]?.description ?? ""} It is ${JSON.stringify(shown.settings[fields.setting.value])} now.`,
    event: (_, { setting, value }) => ({ type: "settings", changes: { [setting]: typed(setting, value) } }),
    preview: ({ changes }) => tryOut({ settings: changes }),
  },
};

// Converts text to the setting's type. Text that does not fit is sent as it is, and the engine says what is wrong.
function typed(setting, text) {
  const kind = typeof shown.settings[setting];
  if (kind === "boolean") return { true: true, false: false }[text] ?? text;
  return kind === "number" && /^-?(\d+\.?\d*|\.\d+)(e-?\d+)?$/i.test(text) ? Number(text) : text;
}

export function showDesk(board) {
  shown = board;
  document.body.dataset.role = board.user.role;
  if (dialog.open) showTask();
}

function showTask() {
  const { call, action } = task, live = call && shown.figures.calls.find((each) => each.id === call.id);
  task.call = live ?? call;
  setText("desk-about", call ? (live ? aboutCall(live) : "This call is no longer open.") : "");
  setText("desk-effect", action.effect?.(task) ?? "");
  setText("desk-send", task.isSending ? "Waiting…" : action.preview && !task.previewed ? "Show what it would do" : "Confirm");
  byId("desk-send").disabled = byId("desk-cancel").disabled = task.isSending;
}

// Opens the dialog for the action that a button's data attributes name.
function begin({ action: name, member = chosenMember(shown.user), call: callId }) {
  const action = ACTIONS[name], call = shown.figures.calls.find((each) => each.id === callId);
  if (callId && !call) return;
  const id = Array.from(crypto.getRandomValues(new Uint32Array(4)), (word) => word.toString(16)).join("");
  task = { action, call, id, isSending: false, previewed: null };
  form.reset();
  for (const label of form.querySelectorAll("label")) {
    label.hidden = label.control.disabled = ![...action.asks, "reason"].includes(label.control.name);
  }
  fields.member.value = member ?? "";
  fields.member.readOnly = Boolean(call);
  fields.setting.replaceChildren(...Object.keys(shown.settings).sort().map((each) => element("option", each)));
  byId("member-names").replaceChildren(...shown.figures.margins.map((each) => new Option("", each.member)));
  setText("desk-title", call ? `${action.title}: the call of ${call.member}` : action.title);
  setText("desk-user", `It is recorded under the name ${shown.user.name}.`);
  for (const id of ["desk-problem", "desk-preview"]) byId(id).replaceChildren();
  showTask();
  dialog.showModal();
  form.querySelector("label:not([hidden]) :is(select, input:not([readonly]))").focus();
  if (name === "setting") {
    ask("api/v1/schemas/settings").then((schema) => (settingsSchema = schema.$defs.Settings.properties), () => {});
  }
}

// Sends the task's event, or shows its preview if this very event has not been previewed yet.
async function send(task, values) {
  const event = task.action.event(task, values), said = JSON.stringify(event);
  if (task.action.preview && task.previewed !== said) {
    byId("desk-preview").replaceChildren(...await task.action.preview(event));
    task.previewed = said;
    return;
  }
  try {
    const path = `api/v1/events${values.newcomer ? "?new_member=true" : ""}`;
    const { seq } = await ask(path, { body: { ...event, reason: values.reason } });
    setText("receipt", `Taken: ${byId("desk-title").textContent}. The figures from event ${seq.toLocaleString("en")} on have it.`);
    dialog.close();
  } catch (error) {
    if (error instanceof Unanswered) error.message += " It may still be taken: look at the history before you repeat it.";
    throw error;
  }
}

document.addEventListener("click", ({ target }) => target.matches("button[data-action]") && begin(target.dataset));
byId("desk-cancel").addEventListener("click", () => dialog.close());
byId("receipt").addEventListener("click", () => setText("receipt", ""));
dialog.addEventListener("cancel", (event) => task.isSending && event.preventDefault());
form.addEventListener("input", ({ target }) => {
  if (target.name !== "reason") {
    task.previewed = null;
    byId("desk-preview").replaceChildren();
  }
  showTask();
});
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const own = task, values = Object.fromEntries(new FormData(form));
  if (own.isSending) return;
  own.isSending = true;
  for (const id of ["desk-problem", "receipt"]) setText(id, "");
  showTask();
  await send(own, values).catch((error) => setText(dialog.open && own === task ? "desk-problem" : "receipt", error.message));
  own.isSending = false;
  showTask();
});
