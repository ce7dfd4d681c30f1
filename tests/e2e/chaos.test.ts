// Keeps output, typing, a forwarded connection, a transfer and a run going through a seeded run of faults.
// CHAOS_FAULTS sets the length and TEST_SEED the order.
import { createCipheriv } from 'node:crypto';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { deferred } from '../../src/clock';
import { descriptorCount, openLab, pause, privateBytes, seededRandom, signal, until } from '../lab';
import { counter, firstBreak, numbersIn, withoutStatusLines } from '../lab/programs';
import { echoProgram, freePort, listen } from '../lab/servers';

const FAULT_COUNT = Number(process.env.CHAOS_FAULTS ?? 21);
const SEED = Number(process.env.TEST_SEED ?? 1);

const USUAL_LINK = { roundTripMs: 40 };
/** An open window takes this in ten round trips, and one that is held shut in 250. */
const BURST_BYTES = 2e6;
const BURST_MS = 150 * USUAL_LINK.roundTripMs;
/** Each of five streams may have two spare wires at the time, which have two ends. */
const SPARE_DESCRIPTORS = 20;

const kill = (processes) => processes.map(({ pid }) => signal(pid, 'SIGKILL'));

const FAULTS = {
  reset: (lab) => lab.link.reset(),
  silence: async (lab, random) => {
    lab.link.silence();
    await pause(random() * 1500);
    lab.link.restore({ sameNetwork: random() < 0.5 });
  },
  throttle: async (lab, random) => {
    lab.link.reshape({ bitsPerSecond: 1e5 + random() * 2e6, roundTripMs: random() * 400 });
    await pause(random() * 1000);
    lab.link.reshape(USUAL_LINK);
  },
  jitter: async (lab, random) => {
    lab.link.reshape({ ...USUAL_LINK, jitterMs: 20 + random() * 200 });
    await pause(500 + random() * 1500);
    lab.link.reshape(USUAL_LINK);
  },
  'lose packets': async (lab, random) => {
    lab.link.reshape({ ...USUAL_LINK, loss: 0.05 + random() * 0.2 });
    await pause(1000 + random() * 2000);
    lab.link.reshape(USUAL_LINK);
  },
  sleep: async (lab, random) => {
    lab.laptop.signalAll('SIGSTOP');
    lab.link.silence();
    await pause(random() * 2500);
    lab.link.restore();
    lab.laptop.signalAll('SIGCONT');
  },
  'restart sshd': async (lab, random) => {
    lab.link.refuse();
    lab.sshd.killAll();
    await pause(random() * 500);
    lab.link.restore();
  },
  'kill the tunnel': (lab) => kill(lab.laptop.processes('tunnel.cjs')),
  'kill the supervisor': (lab) => kill(lab.hostProcesses('supervisor.cjs')),
};

/** Feeds an endless known stream into `input`, and checks all that comes out of `output` against it. */
function checkedFlow(input, output) {
  const [source, expected] = [0, 1].map(() => createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)));
  const flow = { sent: 0, received: 0, damaged: false };
  flow.send = (bytes) => {
    input.write(source.update(Buffer.alloc(bytes)));
    flow.sent += bytes;
    return flow.sent;
  };
  flow.feed = () => input.writableNeedDrain || flow.send(8192);
  output.on('data', (chunk) => {
    flow.damaged ||= !chunk.equals(expected.update(Buffer.alloc(chunk.length)));
    flow.received += chunk.length;
  });
  return flow;
}

/** Memory and descriptors of the processes that no fault kills. */
function footprint(lab) {
  const lasting = [
    ...lab.laptop.processes('hawser.cjs'),
    ...lab.hostProcesses('keeper.cjs'),
    ...lab.hostProcesses('courier.cjs'),
  ];
  const sum = (measure) =>
    process.platform === 'linux' ? lasting.reduce((total, { pid }) => total + measure(pid), 0) : 0;
  return {
    processes: lab.laptop.processes('.cjs').length + lab.hostProcesses('.cjs').length,
    descriptors: sum(descriptorCount),
    megabytes: Math.round(sum(privateBytes) / 1e6),
  };
}

test(
  `${FAULT_COUNT} faults lose no session, no byte and no speed, and leave nothing to grow`,
  async () => {
    const lab = await openLab();
    const random = seededRandom(SEED);
    const port = await freePort();
    const typedFile = lab.hostPath('typed');
    // With no history to fill, any growth in memory is a leak. Dead channels go within the run's last wait.
    lab.laptop.configure('[defaults]\nhistory-lines = 0\nheartbeat-interval = 2\nheartbeat-timeout = 6');
    const terminal = lab.laptop.terminal([
      'new',
      'devbox:main',
      '--',
      'sh',
      '-c',
      '"$@" & stty -icanon -echo; exec cat > "$0"',
      typedFile,
      ...counter({ perTick: 1 }),
    ]);
    await terminal.see('#1;');
    await lab.onHost(echoProgram({ port, host: '127.0.0.1' })).says('up');
    const listenPort = await freePort();
    await lab.laptop.start(['lf', 'devbox', `${listenPort}:${port}`]).says('forwarding');
    const socket = connect(listenPort).on('error', () => {});
    const arrival = deferred();
    const outlet = await listen(createServer(arrival.resolve));
    await lab.laptop.must(
      'new',
      '-d',
      'devbox:files',
      '-c',
      `set -o pipefail; hawser receive - | node -e "process.stdin.pipe(net.connect(${outlet}, '127.0.0.1'))"`,
    );
    const sender = lab.laptop.start(['send', '-'], { input: null });
    const run = lab.laptop.start(['run', 'devbox', 'cat; exit 7'], { input: null });
    const flows = [
      checkedFlow(socket, socket),
      checkedFlow(sender.child.stdin, await arrival.promise),
      checkedFlow(run.child.stdin, run.child.stdout.removeAllListeners('data')),
    ];
    lab.link.reshape(USUAL_LINK);

    let typed = 0;
    const feeder = setInterval(() => {
      terminal.type(`#${++typed};`);
      for (const flow of flows) flow.feed();
    }, 25);
    let shown = 0;
    const marks = () => {
      shown = Number(
        [
          ...terminal.chunks
            .slice(-3)
            .join('')
            .matchAll(/#(\d+);/g),
        ].at(-1)?.[1] ?? shown,
      );
      return [shown, fs.statSync(typedFile).size, ...flows.map(({ received }) => received)];
    };
    const recovered = async (after) => {
      const before = marks();
      await until(
        () => marks().every((mark, index) => mark > before[index]),
        () => `progress after ${after}: ${before} -> ${marks()}; ${sender.stderr} ${terminal.text.slice(-300)}`,
        60_000,
      );
    };
    // One flow at a time, so that the processor is not the limit.
    const backUpToSpeed = async (flow, after) => {
      const backlog = flow.sent;
      await until(() => flow.received >= backlog, undefined, 60_000);
      const end = flow.send(BURST_BYTES);
      await until(
        () => flow.received >= end,
        () => `full speed after ${after}: flow ${flows.indexOf(flow)} has ${end - flow.received} bytes to go`,
        BURST_MS,
      );
    };
    const settledFootprint = async () => {
      await pause(7000);
      await recovered('a rest');
      return footprint(lab);
    };

    const names = Object.keys(FAULTS);
    let early;
    try {
      for (let fault = 1; fault <= FAULT_COUNT; fault++) {
        const name = names[fault <= names.length ? fault - 1 : Math.floor(random() * names.length)];
        await FAULTS[name](lab, random);
        // One fault in four strikes while the recovery from the last is under way.
        if (random() < 0.25) {
          await pause(random() * 400);
        } else {
          await recovered(`fault ${fault} (${name})`);
          await backUpToSpeed(flows[fault % flows.length], `fault ${fault} (${name})`);
        }
        if (fault === Math.ceil(FAULT_COUNT / 4)) early = await settledFootprint();
      }
      const late = await settledFootprint();
      console.log(
        `${FAULT_COUNT} faults, seed ${SEED}: ${shown} lines, ${typed} typed tokens, ${flows.map(({ sent }) => sent).join(' and ')} bytes; after a quarter ${JSON.stringify(early)}, at the end ${JSON.stringify(late)}`,
      );
      expect(late.processes).toBe(early.processes);
      expect(late.descriptors).toBeLessThanOrEqual(early.descriptors + SPARE_DESCRIPTORS);
      expect(late.megabytes).toBeLessThan(early.megabytes * 1.25 + 60);
    } finally {
      clearInterval(feeder);
    }

    for (const { child } of [sender, run]) child.stdin.end();
    await until(
      () =>
        flows.every(({ sent, received }) => sent === received) &&
        numbersIn(fs.readFileSync(typedFile, 'utf8')).length >= typed,
    );
    expect([
      flows.map(({ damaged }) => damaged),
      (await sender.done).code,
      (await run.done).code,
      (await lab.laptop.run('wait', 'devbox:files')).code,
    ]).toEqual([[false, false, false], 0, 7, 0]);
    expect(firstBreak(numbersIn(fs.readFileSync(typedFile, 'utf8')))).toBeUndefined();
    expect(firstBreak(numbersIn(withoutStatusLines(terminal.text)))).toBeUndefined();
    socket.destroy();
  },
  120_000 + FAULT_COUNT * 10_000,
);
