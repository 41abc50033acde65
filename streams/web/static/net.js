// Sends the board's requests to the server.

export const STATES = {
  starting: "The engine is starting.",
  recovering: "The engine is recovering from its journal.",
  standby: "This process is on standby; the active engine has the figures.",
  ingesting: "This process only ingests; the active engine has the figures.",
  stalled: "The engine has stalled.",
  active: "The engine has published nothing yet.",
};
const PATIENCE_MS = 40_000;

export class Unanswered extends Error {}

// Returns the JSON answer to a GET, or to a POST if there is a body. An error's message is a sentence for the user.
export async function ask(path, { body, patienceMs = PATIENCE_MS } = {}) {
  const post = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  let response, answer;
  try {
    // An address that holds the token cannot be the base of a request.
    const url = new URL(path, location.origin + location.pathname);
    response = await fetch(url, { ...post, signal: AbortSignal.timeout(patienceMs) });
    answer = await response.json();
  } catch {
    throw new Unanswered("Crowdix does not answer.");
  }
  if (response.ok) return answer;
  throw new Error(STATES[answer.state] ?? `${answer.error ?? `Crowdix answers with status ${response.status}`}.`);
}

export const address = (path, parameters) =>
  `${path}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== null))}`;
export const memberPath = (name) => `api/v1/members/${encodeURIComponent(name)}`;

// Returns a function (path, version) that keeps an answer current, for a part of the page with a request of its own.
// Call it at every poll. It fetches a new path at once, and a new version of the same path at most every `seconds`.
// It returns { answer }, or a { note } on why there is none. `onAnswer` is called when a request has ended.
export function follower(seconds, onAnswer) {
  let current = {};
  return (path, version) => {
    if (path !== current.path) current = { path, askedAt: 0, result: { note: "Loading…" } };
    const own = current, isDue = own.askedAt === 0 || own.version !== version || own.result.note;
    if (path && isDue && !own.isBusy && Date.now() - own.askedAt > 1000 * Math.min(seconds, own.result.note ? 2 : seconds)) {
      Object.assign(own, { version, isBusy: true });
      ask(path).then((answer) => ({ answer }), (error) => ({ note: error.message })).then((result) => {
        Object.assign(own, { result, isBusy: false, askedAt: Date.now() });
        if (own === current) onAnswer();
      });
    }
    return own.result;
  };
}
