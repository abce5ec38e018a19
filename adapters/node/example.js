// The four-branch system (Waarts 2000), whose answer is 4.457e-3. It creates its own study:
//   node example.js ENDPOINT [KEY SERVER_KEY]
import { Client } from "./askrel.js";

const [endpoint = "tcp://127.0.0.1:5757", key, serverKey] = process.argv.slice(2);
const client = new Client(endpoint, { study: "four_branch", key, serverKey });
const standard = { dist: "normal", mean: 0, std: 1 };

function solve({ x1, x2 }) {
  const [along, across] = [(x1 + x2) / Math.SQRT2, x1 - x2];
  const [bowl, gap] = [3 + across ** 2 / 10, 6 / Math.SQRT2];
  return { a: bowl - along, b: bowl + along, c: gap + across, d: gap - across };
}

try {
  await client.create({
    study: { failure: "a <= 0 or b <= 0 or c <= 0 or d <= 0" },
    inputs: { x1: standard, x2: standard },
  });
  for (let trials; (trials = await client.ask(2)).length; ) {
    await Promise.all(trials.map((trial) => client.tell(trial, solve(trial.x))));
  }
  const { pf, calls, reason } = await client.result();
  console.log(`pf ${pf.toExponential(4)} after ${calls} runs. ${reason}`);
} finally {
  client.close();
}
