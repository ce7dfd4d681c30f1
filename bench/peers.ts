import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Terminal } from '../tests/lab/terminal';
import { pause } from '../tests/lab/until';

export const ssh = (lab, ...args) => ['ssh', '-F', lab.sshConfig, ...args];
export const scp = (lab, ...args) => ['scp', '-q', '-F', lab.sshConfig, ...args];
export const tmux = (lab, ...args) => ['tmux', '-u', '-S', lab.hostPath('tmux.sock'), '-f', '/dev/null', ...args];

export const inTerminal = (lab, argv) => new Terminal(argv, lab.laptop.options());

/** Carries mosh's datagrams over the lab's link, and drops them when its queue is full. */
async function datagramRelay(lab, serverPort) {
  const [near, far] = [createSocket('udp4'), createSocket('udp4')];
  await Promise.all([near, far].map((socket) => once(socket.bind(0, '127.0.0.1').unref(), 'listening')));
  let clientPort;
  const pass = (lane, socket, data, port) =>
    lane.full || lane.send(data.length, () => socket.send(data, port, '127.0.0.1'));
  near.on('message', (data, { port }) => {
    clientPort = port;
    pass(lab.link.up, far, data, serverPort);
  });
  far.on('message', (data) => pass(lab.link.down, near, data, clientPort));
  return near.address().port;
}

/** `relay` gives the port to dial, given the server's. */
export async function mosh(
  lab,
  { listen = '127.0.0.1', dial = listen, relay = (port) => port, predict = 'never' } = {},
) {
  const server = lab.onHost(['env', 'LANG=C.UTF-8', 'mosh-server', 'new', '-i', listen, '--', 'bash', '-l']);
  await server.says('MOSH CONNECT');
  const [, port, key] = /MOSH CONNECT (\d+) (\S+)/.exec(server.stdout);
  return inTerminal(lab, [
    'env',
    `MOSH_KEY=${key}`,
    `MOSH_PREDICTION_DISPLAY=${predict}`,
    'mosh-client',
    dial,
    String(await relay(Number(port))),
  ]);
}

/** Prediction is off unless it is asked for, because it would time a guess and not the echo. */
export const STARTERS = {
  hawser: (lab, host, predict = 'never') => lab.laptop.terminal(['new', host, '--predict', predict]),
  ssh: (lab, host) => inTerminal(lab, ssh(lab, '-t', host, 'bash -l')),
  'ssh+tmux': (lab, host) => inTerminal(lab, ssh(lab, '-t', host, ...tmux(lab, 'new'))),
  mosh: (lab, host, predict = 'never') =>
    mosh(lab, host === 'direct' ? { predict } : { predict, relay: (port) => datagramRelay(lab, port) }),
};

/** A shell at its prompt through each of the named tools. `direct` is loopback, and `devbox` goes over the link. */
export async function shells(lab, host, names) {
  const terminals = {};
  for (const name of names) {
    terminals[name] = await STARTERS[name](lab, host);
    await terminals[name].see('host$');
  }
  await pause(500);
  return terminals;
}

export function forEach(terminals, measure) {
  return Object.fromEntries(Object.entries(terminals).map(([name, terminal]) => [name, () => measure(terminal, name)]));
}
