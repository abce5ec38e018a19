// Plays the client's part in protocol/vectors.json: node conformance.js [arrays] ENDPOINT
import assert from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";

import { Client } from "./askrel.js";

const hasArrays = process.argv.length > 3;
const client = new Client(process.argv.at(-1), { study: hasArrays ? "truss" : "beam" });
const next = async () => (await client.ask())[0];

async function numbers() {
  const first = await next();
  await sleep(1000); // long enough for a heartbeat
  await client.tell(first, first.x.R - first.x.S);
  await client.tell(await next(), { g: -0.25, mass: 12 });
  await client.tellError(await next(), "diverged");
  assert.equal(await next(), undefined);
  const { pf, beta, interval, calls, converged } = await client.result();
  console.log(pf, beta, ...interval, calls, Number(converged));
  await next().catch((error) => console.log(error.message));
}

async function arrays() {
  const solve = ({ x }) => x.fy.map((fy) => x.P * fy);
  const first = await next();
  await client.tell(first, solve(first));
  const second = await next();
  await client.tell(second, { y: Float64Array.from(solve(second)), mass: 12 });
}

await (hasArrays ? arrays() : numbers());
client.close();
