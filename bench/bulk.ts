import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { freePort } from '../tests/lab/ports';
import { signal } from '../tests/lab/processes';
import { pause, until } from '../tests/lab/until';
import { bound, compare, echoTimes, inRounds, LONG_LINK, median, rounded, SLOW_LINK, succeeds, timed } from './measure';
import { inTerminal, scp, shells, ssh } from './peers';

function randomFile(path, mebibytes) {
  const block = randomBytes(2 ** 20);
  for (let index = 0; index < mebibytes; index++) fs.appendFileSync(path, block);
  return path;
}

function smallFiles(directory, count) {
  for (let index = 0; index < count; index++) {
    if (index % 100 === 0) fs.mkdirSync(`${directory}/${index / 100}`, { recursive: true });
    fs.writeFileSync(`${directory}/${Math.floor(index / 100)}/${index}`, randomBytes(4096));
  }
}

/** Times a copy into an empty directory on the host, with no earlier writes still on their way to the disk. */
function copying(lab, argv) {
  return async () => {
    fs.rmSync(lab.hostPath('in'), { recursive: true, force: true });
    fs.mkdirSync(lab.hostPath('in'));
    await lab.onHost(['sync']).done;
    return timed(() => succeeds(lab.laptop.spawn(argv)));
  };
}

/** The most memory that any one of hawser's processes has while the work runs, in MB. */
async function peakMemory(lab, work) {
  let peak = 0;
  const sampler = setInterval(() => {
    for (const { pid } of [...lab.laptop.processes('node'), ...lab.hostProcesses('node')]) {
      try {
        peak = Math.max(peak, Number(/VmHWM:\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024);
      } catch {}
    }
  }, 100);
  await work().finally(() => clearInterval(sampler));
  return peak / 1e6;
}

export async function large(lab) {
  randomFile(lab.laptop.path('file'), 1024);
  await lab.laptop.must('connect', 'direct');
  const hawser = copying(lab, ['hawser', 'send', 'file', '--to', 'direct:in']);
  const samples = await inRounds(3, { hawser, scp: copying(lab, scp(lab, 'file', `direct:${lab.hostPath('in')}`)) });
  return [
    compare('1 GiB file, verified', samples, 'scp', 1),
    bound('peak resident memory of any process in it', await peakMemory(lab, hawser), 'MB', 150),
  ];
}

export async function small(lab) {
  smallFiles(lab.laptop.path('few'), 10_000);
  await lab.laptop.must('connect', 'direct');
  const there = `direct:${lab.hostPath('in')}`;
  const hawser = (name) => copying(lab, ['hawser', 'send', '-r', name, '--to', 'direct:in']);
  const rsync = (name) => copying(lab, ['rsync', '-a', '-e', ssh(lab).join(' '), name, there]);
  const few = {
    ...(await inRounds(3, { hawser: hawser('few'), rsync: rsync('few') })),
    ...(await inRounds(1, { scp: copying(lab, scp(lab, '-r', 'few', there)) })),
  };
  smallFiles(lab.laptop.path('many'), 100_000);
  let many;
  const megabytes = await peakMemory(lab, async () => {
    many = await inRounds(1, { hawser: hawser('many'), rsync: rsync('many') });
  });
  return [
    compare('10,000 files of 4 KiB', few, 'rsync', 1.5),
    compare('100,000 files of 4 KiB', { ...many, 'its own 10,000': few.hawser }, 'its own 10,000', 10),
    bound('peak resident memory of any process in it', megabytes, 'MB', 150),
  ];
}

/** A server on the host that sends without end to `down`, and swallows whatever comes to `up`. */
async function firehose(lab) {
  const script = `const block = crypto.randomBytes(262144);
    const server = (serve) => net.createServer((s) => serve(s.on('error', () => {}))).listen(0, '127.0.0.1', function () { console.log(this.address().port); });
    server((s) => { const pour = () => { while (s.write(block)); }; s.on('drain', pour); pour(); });
    server((s) => s.resume());`;
  const job = lab.onHost([process.execPath, '-e', script]);
  const [, down, up] = await until(() => /(\d+)\n(\d+)\n/.exec(job.stdout));
  return { down, up };
}

async function forwarded(lab, host, target) {
  const port = await freePort();
  await lab.laptop.start(['lf', host, `${port}:127.0.0.1:${target}`]).says('forwarding');
  return port;
}

export async function forward(lab) {
  const { down } = await firehose(lab);
  const sshPort = await freePort();
  lab.laptop.spawn(ssh(lab, '-N', '-L', `${sshPort}:127.0.0.1:${down}`, 'direct'));
  const ports = { hawser: await forwarded(lab, 'direct', down), 'ssh -L': sshPort };
  const rate = (port) => async () => {
    const socket = connect({
      port,
      host: '127.0.0.1',
      onread: { buffer: Buffer.alloc(2 ** 18), callback: () => true },
    });
    await pause(500);
    const before = socket.bytesRead;
    const ms = await timed(() => pause(2000));
    const megabytesPerSecond = (socket.bytesRead - before) / ms / 1000;
    socket.destroy();
    await pause(300);
    return megabytesPerSecond;
  };
  const samples = await inRounds(
    3,
    Object.fromEntries(Object.entries(ports).map(([name, port]) => [name, rate(port)])),
  );
  return [compare('forwarded TCP throughput', samples, 'ssh -L', 0.6, { unit: 'MB/s', atLeast: true })];
}

/** The share of the link's rate that one direction carries while the work runs, in percent. */
async function linkUse(lab, direction, work) {
  const lane = lab.link[direction];
  const before = lane.bytes - lane.queued;
  const ms = await timed(work);
  return (100 * (lane.bytes - lane.queued - before) * 8000) / ms / lab.link.shape.bitsPerSecond;
}

async function loads(lab) {
  randomFile(lab.laptop.path('file'), 256);
  fs.linkSync(lab.laptop.path('file'), lab.hostPath('file'));
  const servers = await firehose(lab);
  const ports = { down: await forwarded(lab, 'devbox', servers.down), up: await forwarded(lab, 'devbox', servers.up) };
  const command = (...args) => {
    const job = lab.laptop.start(args);
    return () => signal(job.pid, 'SIGINT') && job.done;
  };
  const pour = (direction) => {
    const socket = connect(ports[direction]).resume();
    if (direction === 'up') fs.createReadStream(lab.laptop.path('file')).pipe(socket);
    return () => socket.resetAndDestroy();
  };
  return [
    ['send', 'up', () => command('send', 'file', '--to', 'devbox:in')],
    ['receive', 'down', () => command('receive', '--from', 'devbox:file', 'in')],
    ['a forwarded upload', 'up', () => pour('up')],
    ['a forwarded download', 'down', () => pour('down')],
  ];
}

export async function shared(lab) {
  const all = await loads(lab);
  lab.link.reshape(SLOW_LINK);
  const { hawser: terminal } = await shells(lab, 'devbox', ['hawser']);
  const idle = await echoTimes(terminal, 15, 30);
  const rows = [];
  for (const [name, direction, begin] of all) {
    const stop = begin();
    await pause(2500);
    let hawser;
    const used = await linkUse(lab, direction, async () => {
      hawser = await echoTimes(terminal, 39, 37);
    });
    await stop();
    await pause(1000);
    const row = compare(`echo during ${name}, slow link`, { hawser, idle }, 'idle', 2);
    rows.push({
      ...row,
      result: `${row.result}, ${rounded(used)}% of the link`,
      target: `${row.target}, ≥ 85%`,
      missed: row.missed || used < 85,
    });
  }
  const master = ['-o', `ControlPath=${lab.laptop.path('master')}`];
  const peer = inTerminal(lab, ssh(lab, '-t', '-M', ...master, 'devbox', 'bash -l'));
  await peer.see('host$');
  lab.laptop.spawn(scp(lab, ...master, 'file', `devbox:${lab.hostPath('copy')}`));
  await pause(2500);
  rows[0].peers += `; ssh sharing its connection with scp ${rounded(median(await echoTimes(peer, 5, 37)))} ms`;
  return rows;
}

export async function long(lab) {
  const all = await loads(lab);
  lab.link.reshape(LONG_LINK);
  const rows = [];
  for (const [name, direction, begin] of all) {
    const stop = begin();
    await pause(5000);
    rows.push(
      bound(`use of a 100 Mbit/s, 150 ms link by ${name}`, await linkUse(lab, direction, () => pause(5000)), '%', 80, {
        atLeast: true,
      }),
    );
    await stop();
    await pause(1500);
  }
  return rows;
}
