import { once } from 'node:events';
import { createServer as createWebServer } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { exchange, freePort } from '../../lab/servers';

async function serve(lab, server, where = { port: 0, host: '127.0.0.1' }) {
  await once(server.listen(where), 'listening');
  lab.cleanUps.push(() => server.close());
  return server.address().port;
}

const saying = (word) => createServer((socket) => socket.on('error', () => {}).end(word));

/** Returns once every forward has been tried. ssh has done so by the time that its shell runs. */
async function settle(lab) {
  if ((await lab.laptop.json('tunnels')).length > 0) await lab.laptop.must('connect', 'devbox');
}

const answerAt = (where) => exchange(where, '').then(String, () => 'nothing');

/** On Linux 127.0.0.2 is loopback too, but only a listener on all addresses gets its connections. */
function listening(lines, serverOptions, open) {
  return {
    needsRoot: true,
    arrange: async (lab) => {
      lab.port = await freePort();
      lab.sshd.options = serverOptions;
      return lines(lab.port, `127.0.0.1:${await serve(lab, saying('here'))}`);
    },
    observe: async (lab) => {
      await settle(lab);
      return {
        own: await answerAt({ port: lab.port, host: '127.0.0.1' }),
        others: await answerAt({ port: lab.port, host: '127.0.0.2' }),
      };
    },
    outcome: { own: 'here', others: open ? 'here' : 'nothing' },
  };
}

/** Another program listens on the socket that the forward wants, as gpg-agent does. */
function takenSocket(keyword, lines, serverOptions, answer) {
  return {
    arrange: async (lab) => {
      lab.socket = join(lab.dir, 'S.agent');
      await serve(lab, saying('the other program'), { path: lab.socket });
      await serve(lab, saying('the forward'), { path: join(lab.dir, 'S.extra') });
      lab.sshd.options = serverOptions;
      return `${keyword} ${lab.socket} ${lab.dir}/S.extra\n${lines}`;
    },
    observe: async (lab) => {
      await settle(lab);
      return { answer: await answerAt({ path: lab.socket }) };
    },
    outcome: { answer },
  };
}

function socks(lines, outcome) {
  return {
    arrange: async (lab) => {
      const page = () =>
        serve(
          lab,
          createWebServer((_, response) => response.end('page')),
        );
      [lab.port, lab.first, lab.second] = [await freePort(), await page(), await page()];
      return lines(lab);
    },
    observe: async (lab) => {
      await settle(lab);
      const fetch = async (flag, target) =>
        (await lab.laptop.spawn(['curl', '-s', flag, `127.0.0.1:${lab.port}`, `http://${target}/`]).done).stdout;
      const ways = ['--socks5-hostname', '--socks4a'].map((flag) => fetch(flag, `localhost:${lab.first}`));
      const others = ['--socks5', '--socks4'].map((flag) => fetch(flag, `127.0.0.1:${lab.second}`));
      return { first: (await Promise.all(ways)).join(), second: (await Promise.all(others)).join() };
    },
    outcome,
  };
}

const remote = (address) => (port, target) => `RemoteForward ${address}:${port} ${target}`;

export const FORWARDS = {
  'RemoteForward on all addresses, where the server has GatewayPorts no': listening(remote('0.0.0.0'), [], false),
  'the same with a star': listening(remote('*'), [], false),
  'the same, where it has GatewayPorts clientspecified': listening(
    remote('0.0.0.0'),
    ['GatewayPorts clientspecified'],
    true,
  ),
  'the same with no address before the colon, where it has GatewayPorts yes': listening(
    remote(''),
    ['GatewayPorts yes'],
    true,
  ),
  LocalForward: listening((port, target) => `LocalForward ${port} ${target}`, [], false),
  'LocalForward with GatewayPorts': listening(
    (port, target) => `LocalForward ${port} ${target}\nGatewayPorts yes`,
    [],
    true,
  ),
  'a LocalForward whose socket is taken': takenSocket('LocalForward', '', [], 'the other program'),
  'the same with StreamLocalBindUnlink': takenSocket('LocalForward', 'StreamLocalBindUnlink yes', [], 'the forward'),
  'a RemoteForward whose socket is taken': takenSocket('RemoteForward', '', [], 'the other program'),
  'the same, where the server has StreamLocalBindUnlink': takenSocket(
    'RemoteForward',
    '',
    ['StreamLocalBindUnlink yes'],
    'the forward',
  ),
  DynamicForward: socks(({ port }) => `DynamicForward ${port}`, { first: 'page,page', second: 'page,page' }),
  'RemoteForward with only a port': socks(({ port }) => `RemoteForward ${port}`, {
    first: 'page,page',
    second: 'page,page',
  }),
  'the same with PermitRemoteOpen': socks(
    ({ port, first }) => `RemoteForward ${port}\nPermitRemoteOpen localhost:${first}`,
    { first: 'page,page', second: ',' },
  ),
};
