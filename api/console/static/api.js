// Calling the console's operations, with the token from the page's URL.

const token = new URLSearchParams(location.search).get("token");

/** A failure, with whatever the server told of it: `type`, `line`, `column`, `hint`, `commit`. */
export class Failure extends Error {
  constructor(details) {
    super(details.message);
    Object.assign(this, details);
  }
}

/** Perform an operation. Aborting `signal` stops it, and so does `stop` with the same `job`. */
export async function call(operation, fields = {}, { signal, job } = {}) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  if (job) headers["Snaxdb-Job"] = job;
  let reply;
  try {
    const request = { method: "POST", headers, body: JSON.stringify(fields), signal };
    reply = await (await fetch(`/api/${operation}`, request)).json();
  } catch {
    signal?.throwIfAborted();
    throw new Failure({ message: "the console does not answer; is `snaxdb ui` still running?" });
  }
  if (reply.error) throw new Failure(reply.error);
  return reply;
}
