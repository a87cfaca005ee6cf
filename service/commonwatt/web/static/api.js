// Requests to the API. The token goes in a header, and never in an address.

const TIMEOUT_MS = 5000;
const DOWNLOAD_MS = 60e3;

export async function request(path, token, options = {}) {
  // No header can carry other letters, so a token that has them is as good as none.
  const headers = /^[ -\xff]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
  const reply = await fetch(`api/v1/${path}`, { headers, signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
  if (reply.ok) return reply;
  const { detail, translations } = await reply.json().catch(() => ({})); // A proxy answers in HTML.
  throw Object.assign(new Error(detail), { status: reply.status, translations });
}

// Whether the daemon itself has answered, and so is known to have changed nothing.
export const isRefusal = (error) => error.status < 500 || Boolean(error.translations);

// A failed request as a sentence in the page's language.
export function explain(error, format) {
  if (error.translations) return format.pick(error.translations).replaceAll("`", "");
  if (!error.status || error.status > 501) return format.say("no_answer");
  return format.say({ 401: "wrong_token", 422: "values_refused" }[error.status] ?? "request_failed", error);
}

// Saves the answer as a file, or says in the node `notice` why it could not.
export async function download(api, path, name, notice, format) {
  notice.textContent = "";
  try {
    const href = URL.createObjectURL(await (await api(path, { signal: AbortSignal.timeout(DOWNLOAD_MS) })).blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
  } catch (error) {
    notice.textContent = `${format.say("download_failed")} ${explain(error, format)}`;
  }
}
