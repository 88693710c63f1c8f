// The node's HTTP API. The types are the parts of internal/report that the page reads.

/**
 * @typedef {{id: string, address: string}} Peer
 *
 * @typedef {object} Member
 * @property {string} id
 * @property {string} address
 * @property {Peer | null} predecessor
 * @property {Peer[] | null} successors
 * @property {Peer[] | null} fingers
 * @property {number} replicas
 * @property {number} leads
 * @property {number} bytes
 * @property {string[] | null} violations
 * @property {boolean} founder
 * @property {boolean} restarted
 * @property {boolean} appendage
 * @property {boolean} leaving
 *
 * @typedef {{shard: number, start: string, end: string, state: string, leader: Peer | null, replicas: Peer[] | null}} Shard
 *
 * @typedef {object} Survey
 * @property {Member[]} members
 * @property {boolean} ideal
 * @property {boolean} valid
 * @property {string[] | null} violations
 * @property {{size: number, live: number}} base
 * @property {number} principals
 * @property {{total: number, available: number}} shards
 * @property {number} successors
 * @property {number} replicas
 * @property {boolean} covered
 * @property {string} verdict
 * @property {string} reason
 * @property {string[] | null} notes
 * @property {Shard[] | null} shard_list
 *
 * @typedef {object} Lookup
 * @property {string} position
 * @property {Peer} successor
 * @property {number} hops
 * @property {Peer[] | null} path
 * @property {number} shard
 * @property {Peer[] | null} replicas
 * @property {Peer | null} leader
 *
 * @typedef {{silent: boolean, message: string}} Failure silent if the node did not answer at all
 */

/**
 * @template T
 * @typedef {{value: T, failure?: undefined} | {value?: undefined, failure: Failure}} Reply
 */

/** A node describes itself at once, but a survey may wait 20 s for silent members. */
const NODE_TIMEOUT_MS = 5_000;
const RING_TIMEOUT_MS = 25_000;

/**
 * @param {string} path
 * @param {number} timeout
 * @returns {Promise<Reply<any>>}
 */
async function get(path, timeout) {
  // Relative, for reverse proxies; but fetch refuses the password that the page's own URL may hold.
  const url = new URL(path, location.origin + location.pathname);
  let response;
  try {
    response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(timeout) });
    const body = await response.json();
    if (response.ok) return { value: body };
    if (body.message) return { failure: { silent: false, message: body.message } };
  } catch {
    // No answer, half of one, or a proxy's: all are told apart below.
  }
  if (!response || response.ok) return { failure: { silent: true, message: "the node does not answer" } };
  return { failure: { silent: response.status >= 502, message: `HTTP status ${response.status}` } };
}

/** @type {() => Promise<Reply<Member>>} */
export const getNode = () => get("v1/node", NODE_TIMEOUT_MS);

/** @type {() => Promise<Reply<Survey>>} */
export const getSurvey = () => get("v1/ring", RING_TIMEOUT_MS);

/**
 * The key goes in the query, because browsers would rewrite a path that ends in "..".
 * @type {(key: string) => Promise<Reply<Lookup>>}
 */
export const getLookup = (key) => get(`v1/lookup/?${new URLSearchParams({ key })}`, RING_TIMEOUT_MS);
