// Plays the client's part in protocol/vectors.json: node conformance.js ENDPOINT
import assert from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";

import { Client } from "./askrel.js";

const client = new Client(process.argv[2], { study: "beam" });
const next = async () => (await client.ask())[0];

const first = await next();
await sleep(1000); // long enough for a heartbeat
await client.tell(first, first.x.R - first.x.S);
await client.tell(await next(), { g: -0.25, mass: 12 });
await client.tellError(await next(), "diverged");
assert.equal(await next(), undefined);
const { pf, beta, interval, calls, converged } = await client.result();
console.log(pf, beta, ...interval, calls, Number(converged));
await next().catch((error) => console.log(error.message));
client.close();
