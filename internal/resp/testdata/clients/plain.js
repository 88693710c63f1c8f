// Uses ioredis and node-redis with their default settings: plain.js HOST PORT.
import assert from "node:assert/strict";
import Redis from "ioredis";
import { createClient } from "redis";

const [host, port] = process.argv.slice(2);
const upTo = (n) => Array.from({ length: n }, (_, i) => i + 1);

const io = new Redis(Number(port), host);
assert.equal(await io.set("io:k", "v", "EX", 100, "NX"), "OK");
assert.deepEqual(await io.mget("io:k", "io:none"), ["v", null]);
assert.deepEqual(await Promise.all(upTo(500).map(() => io.incr("io:n"))), upTo(500));
await assert.rejects(io.multi().incr("io:n").exec(), /MULTI is not supported/);
assert.equal(await io.get("io:n"), "500");
await io.pipeline(upTo(500).map((i) => ["set", `js:${i}`, i])).exec();
assert.equal(new Set((await io.scanStream({ match: "js:*" }).toArray()).flat()).size, 500);
await io.quit();

const node = await createClient({ url: `redis://${host}:${port}` }).connect();
assert.equal(await node.set("node:k", "v", { expiration: { type: "PX", value: 100000 } }), "OK");
assert.equal(await node.set("node:k", "w", { condition: "IFEQ", matchValue: "x" }), null);
assert.equal(await node.set("node:k", "w", { condition: "IFEQ", matchValue: "v" }), "OK");
assert.deepEqual(await node.mGet(["node:k", "node:none"]), ["w", null]);
assert.deepEqual(await Promise.all(upTo(500).map(() => node.incr("node:n"))), upTo(500));
await assert.rejects(node.multi().incr("node:n").exec(), /MULTI is not supported/);
assert.equal(await node.get("node:n"), "500");
const seen = [];
for await (const keys of node.scanIterator({ MATCH: "js:*" })) seen.push(...keys);
assert.equal(await node.del(seen), 500);
await node.close();
console.log("ok");
