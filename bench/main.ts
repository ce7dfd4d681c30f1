// Measures hawser beside its peers and prints a Markdown table. Linux only. Arguments choose sections.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Lab } from '../tests/lab/lab';
import { isRoot } from '../tests/lab/sshd';
import { forward, large, long, shared, small } from './bulk';
import { idle, many, memory, start } from './footprint';
import { loss } from './loss';
import { bound } from './measure';
import { prediction } from './prediction';
import { delta, jitter, recovery, run, text, tree } from './slow-link';
import { attach, cat, echo, interrupt, redraw, wake } from './terminal';

/** In the order of the table. */
const SECTIONS = {
  recovery,
  text,
  tree,
  delta,
  loss10: loss(10, 0.85, 1),
  loss25: loss(25, 1.2, 1.5),
  jitter,
  interrupt,
  shared,
  attach,
  prediction,
  run,
  wake,
  echo,
  cat,
  redraw,
  idle,
  many,
  large,
  small,
  forward,
  long,
  start,
  memory,
};
/** One stage after another, and a stage's lanes side by side. What the processor limits has the machine to itself. */
const STAGES = [
  [['loss10'], ['loss25'], ['interrupt', 'shared', 'text', 'tree', 'delta'], ['wake', 'idle']],
  [['recovery'], ['long'], ['memory'], ['jitter']],
  [['prediction', 'attach', 'run', 'echo', 'cat', 'redraw', 'start', 'forward', 'large', 'small', 'many']],
];
const IN_OWN_NETWORK = ['loss10', 'loss25'];

async function measureHere(name) {
  const lab = await Lab.create();
  process.on('SIGINT', () => lab.close().then(() => process.exit(130)));
  const rows = await SECTIONS[name](lab).finally(() => lab.close());
  process.send(rows, () => process.exit(0));
}

/** Each section has a process of its own, so that one's work does not delay another's timers. */
async function measure(name) {
  const isolated = IN_OWN_NETWORK.includes(name);
  if (isolated && !isRoot) return [{ ...bound(name, 0, ''), hawser: 'not measured: it needs root' }];
  const startedAt = performance.now();
  const inNamespace = {
    execPath: 'unshare',
    execArgv: ['-n', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', process.execPath],
  };
  const child = fork(fileURLToPath(import.meta.url), [name], isolated ? inNamespace : {});
  let rows = [{ ...bound(name, 0, '', 0), hawser: 'the section failed', target: 'a result', missed: true }];
  child.on('message', (message) => {
    rows = message;
  });
  await once(child, 'close');
  console.error(`${name} took ${Math.round((performance.now() - startedAt) / 1000)} s`);
  return rows;
}

async function report(chosen) {
  const results = {};
  for (const lanes of STAGES) {
    await Promise.all(
      lanes.map(async (lane) => {
        for (const name of lane) if (chosen.includes(name)) results[name] = await measure(name);
      }),
    );
  }
  const rows = Object.keys(SECTIONS).flatMap((name) => results[name] ?? []);
  console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}\n`);
  console.log('| measure | hawser | beside it | ratio | target | met |\n|---|---|---|---|---|---|');
  for (const { measure, hawser, peers, result, target, missed } of rows) {
    console.log(`| ${[measure, hawser, peers, result, target, target && (missed ? '**no**' : 'yes')].join(' | ')} |`);
  }
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
if (!chosen.every((name) => Object.hasOwn(SECTIONS, name))) {
  console.error(`The sections are: ${Object.keys(SECTIONS).join(' ')}`);
  process.exit(2);
}
await (process.send ? measureHere(chosen[0]) : report(chosen));
