import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { writeFile } from '../tests/lab/lab';
import { signal } from '../tests/lab/processes';
import { partialBytes } from '../tests/lab/trees';
import { pause, until } from '../tests/lab/until';
import { answerTime, compare, DONE, inRounds, LONG_LINK, SLOW_LINK, succeeds, timed } from './measure';
import { inTerminal, STARTERS, scp, ssh } from './peers';
import { sourceFiles, sourceText } from './sources';

async function slowTunnel(lab) {
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW_LINK);
}

const running = (lab, argv) => timed(() => succeeds(lab.laptop.spawn(argv)));
const rsync = (lab, flags, ...paths) => ['rsync', flags, '-e', ssh(lab).join(' '), ...paths];

/** The rate of a counter over two seconds, from a second after it has begun to move: fresh, settled, and after a reset. */
async function rates(lab, count) {
  const rate = async () => {
    const before = count();
    const ms = await timed(() => pause(2000));
    return [(count() - before) / ms / 1000];
  };
  const soonAfterMoving = async () => {
    const before = count();
    await until(() => count() > before);
    return pause(1000).then(rate);
  };
  const fresh = await soonAfterMoving();
  await pause(8000);
  const settled = await rate();
  lab.link.reset();
  // What had arrived before the reset is still being handed on.
  await pause(150);
  return { fresh, settled, reconnected: await soonAfterMoving() };
}

export async function recovery(lab) {
  await slowTunnel(lab);
  await lab.laptop.must('new', '-d', 'devbox:flood', '-c', 'echo ready; read line; exec base64 /dev/urandom');
  const terminal = lab.laptop.terminal(['attach', 'devbox:flood']);
  await terminal.see('ready');
  let shown = 0;
  terminal.pty.onData(() => {
    for (const { length } of terminal.chunks.splice(0)) shown += length;
  });
  terminal.type('\r');
  const output = await rates(lab, () => shown);
  await lab.laptop.must('kill', 'devbox:flood');

  lab.link.reshape(LONG_LINK);
  writeFile(lab.laptop.path('file'), Buffer.alloc(300e6, randomBytes(2 ** 20)));
  const job = lab.laptop.start(['send', 'file', '--to', 'devbox:in']);
  const transfer = await rates(lab, () => partialBytes(lab.hostPath('in')));
  signal(job.pid, 'SIGINT');
  const row = (measure, hawser, { settled }) =>
    compare(measure, { hawser, settled }, 'settled', 0.85, { unit: 'MB/s', atLeast: true });
  return [
    row('output from 1 s after an attach, slow link', output.fresh, output),
    row('output from 1 s after a reconnect, slow link', output.reconnected, output),
    row('a transfer from 1 s after a reconnect, 100 Mbit/s and 150 ms', transfer.reconnected, transfer),
  ];
}

export async function text(lab) {
  const source = sourceText(4e6).replaceAll('\r', '');
  writeFile(lab.hostPath('text'), source);
  await slowTunnel(lab);
  const inFreshSession = (open) => async () => {
    const terminal = open();
    await terminal.see('host$');
    const ms = await answerTime(terminal, `cat ~/text; ${DONE[0]}`, DONE[1]);
    if (!terminal.text.includes(source.replaceAll('\n', '\r\n'))) throw new Error('not every byte was delivered');
    terminal.type('exit\r');
    await terminal.exited;
    return ms;
  };
  const samples = await inRounds(3, {
    hawser: inFreshSession(() => STARTERS.hawser(lab, 'devbox')),
    '`ssh -C`': inFreshSession(() => inTerminal(lab, ssh(lab, '-C', '-t', 'devbox', 'bash -l'))),
  });
  return [compare('`cat` of 4 MB of source text in a fresh session, slow link', samples, '`ssh -C`', 1.5)];
}

export async function tree(lab) {
  const files = sourceFiles(8e6);
  for (const { name, text } of files) writeFile(lab.laptop.path('tree', name), text);
  await slowTunnel(lab);
  const samples = await inRounds(3, {
    hawser: (round) => running(lab, ['hawser', 'cp', '-r', 'tree', `devbox:ours${round}`]),
    '`rsync -az`': (round) => running(lab, rsync(lab, '-az', 'tree', `devbox:${lab.hostPath(`theirs${round}`)}`)),
  });
  return [compare(`an 8 MB source tree of ${files.length} files, slow link`, samples, '`rsync -az`', 1)];
}

export async function delta(lab) {
  const old = randomBytes(9e6).toString('base64').replace(/.{76}/g, '$&\n');
  const changed = old.replace('\n', '\none more line\n');
  writeFile(lab.laptop.path('file'), changed);
  await slowTunnel(lab);
  const again = (argv) => async () => {
    writeFile(lab.hostPath('file'), old);
    const ms = await running(lab, argv);
    if (fs.readFileSync(lab.hostPath('file'), 'utf8') !== changed) throw new Error(`${argv[0]} left other bytes`);
    return ms;
  };
  const samples = await inRounds(3, {
    hawser: again(['hawser', 'cp', 'file', 'devbox:file']),
    rsync: again(rsync(lab, '-a', 'file', `devbox:${lab.hostPath('file')}`)),
  });
  return [compare('a 12 MB file with a line inserted near its start, sent again, slow link', samples, 'rsync', 1)];
}

export async function jitter(lab) {
  writeFile(lab.laptop.path('file'), randomBytes(10e6));
  await slowTunnel(lab);
  lab.link.reshape({ ...SLOW_LINK, jitterMs: 150 });
  const samples = await inRounds(3, {
    hawser: (round) => running(lab, ['hawser', 'cp', 'file', `devbox:ours${round}`]),
    scp: (round) => running(lab, scp(lab, 'file', `devbox:${lab.hostPath(`theirs${round}`)}`)),
  });
  return [compare('a 10 MB file, slow link with up to 150 ms of jitter', samples, 'scp')];
}

export async function run(lab) {
  await slowTunnel(lab);
  const hawser = () => running(lab, ['hawser', 'run', 'devbox', 'true']);
  const first = await hawser();
  const samples = await inRounds(5, { hawser, ssh: () => running(lab, ssh(lab, 'devbox', 'true')) });
  return [
    compare('`run HOST true`, tunnel up, slow link', samples, 'ssh', 0.4),
    compare('the same as the first command of its login', { ...samples, hawser: [first] }, 'ssh'),
  ];
}
