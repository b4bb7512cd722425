// Requests to the service. Paths are relative, so the console also works under a proxy's prefix.

const PATIENCE_MS = 20_000;
const SILENCE_MS = 10_000; // a stream says something every 4 s
const KEY = "gridlasso-token";

export class Refusal extends Error {
  constructor(code, detail) {
    super(detail);
    this.code = code;
  }

  get wantsToken() {
    return this.code === 401 || this.code === 403;
  }
}

export const savedToken = () => sessionStorage.getItem(KEY);

export function saveToken(token) {
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
}

// A header holds bytes, and the service compares a token's UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

export async function request(path, { body, token, patience = PATIENCE_MS, signal } = {}) {
  token ||= savedToken();
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: {
      ...(body && { "Content-Type": "application/json" }),
      ...(token && { Authorization: `Bearer ${asBytes(token)}` }),
    },
    signal: signal ?? AbortSignal.timeout(patience),
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? response.statusText);
}

export const get = async (path, options) => (await request(path, options)).json();

/** The data of each server-sent event. EventSource is not used, since it cannot send a token. */
export async function* updates(path, controller) {
  const giveUp = () => setTimeout(() => controller.abort(), SILENCE_MS);
  let [timer, text] = [giveUp(), ""];
  try {
    const { body } = await request(path, { signal: controller.signal });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (let chunk; !(chunk = await reader.read()).done;) {
      clearTimeout(timer);
      timer = giveUp();
      const frames = (text + chunk.value).split("\n\n");
      text = frames.pop();
      // Each frame is whole, so a page that has fallen behind skips to the last.
      const data = frames
        .at(-1)
        ?.split("\n")
        .find((line) => line.startsWith("data:"));
      if (data) yield JSON.parse(data.slice("data:".length));
    }
  } finally {
    clearTimeout(timer);
    controller.abort();
  }
}

/** A query string. A list repeats its name. */
export const query = (parameters) =>
  new URLSearchParams(
    Object.entries(parameters).flatMap(([name, values]) =>
      [values ?? []].flat().map((v) => [name, v]),
    ),
  );

export const explained = (error) =>
  error instanceof Refusal ? `It answered ${error.code}: ${error.message}.` : "It does not answer.";
