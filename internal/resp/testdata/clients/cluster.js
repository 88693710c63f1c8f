// Uses ioredis's cluster client with its default settings: cluster.js HOST PORT KEYS.
// For each line of input it writes and reads back every key, and prints how many
// keys the masters' scans and DBSIZEs add up to.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import Redis from "ioredis";

const [host, port, count] = process.argv.slice(2);
const keys = Array.from({ length: Number(count) }, (_, i) => `key:${i}`);
const cluster = new Redis.Cluster([{ host, port: Number(port) }]);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

for await (const round of createInterface({ input: process.stdin })) {
  await Promise.all(keys.map((key) => cluster.set(key, round)));
  assert.deepEqual(await Promise.all(keys.map((key) => cluster.get(key))), keys.map(() => round));
  await new Promise((resolve) => cluster.refreshSlotsCache(resolve));
  const masters = cluster.nodes("master");
  const scanned = await Promise.all(masters.map(async (node) => (await node.scanStream().toArray()).flat().length));
  console.log(sum(scanned), sum(await Promise.all(masters.map((node) => node.dbsize()))));
}
cluster.disconnect();
