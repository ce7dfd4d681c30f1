// Measures hawser beside its peers and prints a Markdown table. Linux only. Arguments choose sections.
import { cpus } from 'node:os';
import { Lab } from '../tests/lab/lab';
import { forward, large, long, shared, small } from './bulk';
import { many, memory, start } from './footprint';
import { attach, cat, echo, interrupt, wake } from './terminal';

const SECTIONS = { echo, cat, interrupt, shared, attach, wake, large, small, forward, long, start, memory, many };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
if (!chosen.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`The sections are: ${Object.keys(SECTIONS).join(' ')}`);
  process.exit(2);
}

let lab;
process.on('SIGINT', () => lab.close().then(() => process.exit(130)));
console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}\n`);
console.log('| measure | hawser | beside it | ratio | target |\n|---|---|---|---|---|');
for (const name of chosen) {
  lab = await Lab.create();
  try {
    for (const { measure, hawser, peers, result, target, missed } of await SECTIONS[name](lab)) {
      console.log(`| ${[measure, hawser, peers, result, target + (missed ? ' **missed**' : '')].join(' | ')} |`);
    }
  } finally {
    await lab.close();
  }
}
process.exit(0);
