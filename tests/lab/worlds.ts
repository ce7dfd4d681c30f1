// Many small labs that share one host home, so that hawser is installed there only once.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Laptop, writeFile } from './lab';
import { Link } from './link';
import { makeKey } from './sshd';
import { pause } from './until';

/** A lab with its own sshd, link, keys, ssh_config and laptop. With `ownHome` it shares nothing. */
export async function openWorld(lab, ownHome = false) {
  const world = Object.create(lab);
  const dir = join(lab.dir, `w${lab.count++}-`);
  fs.mkdirSync(dir);
  Object.assign(world, { dir, cleanUps: [], sshConfig: join(dir, 'ssh_config'), knownHosts: join(dir, 'known_hosts') });
  world.key = join(dir, 'key');
  world.publicKey = makeKey(world.key);
  if (ownHome) {
    world.hostHome = join(dir, 'host');
    writeFile(world.hostPath('.bash_profile'), fs.readFileSync(lab.hostPath('.bash_profile')));
  }
  world.sshd = await world.addSshd('sshd');
  if (!ownHome) world.sshd.env = { ...lab.sshd.env };
  world.link = await new Link(world.sshd.port).listen();
  world.cleanUps.push(() => world.link.close());
  world.hostName = `[127.0.0.1]:${world.link.port}`;
  writeFile(world.knownHosts, `${world.hostName} ${world.sshd.publicKey}\n`);
  world.configureSsh();
  world.laptop = new Laptop(world, 'laptop');
  return world;
}

/** Another sshd that the laptop knows, and the lines of ssh_config that call it `bastion`. */
export async function addBastion(lab) {
  const sshd = await lab.addSshd('bastion');
  fs.appendFileSync(lab.knownHosts, `[127.0.0.1]:${sshd.port} ${sshd.publicKey}\n`);
  return { sshd, config: `Host bastion\nPort ${sshd.port}\n` };
}

/** A ProxyCommand that runs `before` in sh and then carries the connection. Each start adds a line to `starts`. */
export function proxyCommand(lab, before = ':') {
  const starts = writeFile(join(lab.dir, 'starts'), '');
  const relay =
    "const s = net.connect(process.argv[1], '127.0.0.1').on('close', process.exit); process.stdin.pipe(s).pipe(process.stdout)";
  const script = writeFile(
    join(lab.dir, 'proxy'),
    `#!/bin/sh\necho >> ${starts}\n${before}\nexec node -e "${relay}" "$1"\n`,
    0o755,
  );
  return { line: `ProxyCommand ${script} %p`, starts: () => fs.readFileSync(starts, 'utf8').length };
}

/** Makes sshd run `before` in sh whenever it looks a key up. */
export function approveKeys(lab, before) {
  const script = writeFile(join(lab.dir, 'approve'), `${before}\ncat ${lab.sshd.authorizedKeys}\n`);
  lab.sshd.options = [
    'AuthorizedKeysFile none',
    `AuthorizedKeysCommand /bin/sh ${script}`,
    `AuthorizedKeysCommandUser ${lab.user}`,
  ];
}

/** Puts the laptop's agent behind a socket that answers nothing until `ms` after it is first asked. */
export function lockAgent(lab, ms) {
  const real = lab.laptop.env.SSH_AUTH_SOCK;
  let unlocked;
  const server = createServer(async (socket) => {
    socket.on('error', () => {});
    unlocked ??= pause(ms);
    await unlocked;
    socket.pipe(connect(real).on('error', () => socket.destroy())).pipe(socket);
  }).listen(lab.laptop.path('locked.sock'));
  lab.cleanUps.push(() => server.close());
  lab.laptop.env.SSH_AUTH_SOCK = lab.laptop.path('locked.sock');
}

export function sshAdd(lab, ...args) {
  return execFileSync('ssh-add', args, { env: lab.laptop.env, encoding: 'utf8', stdio: 'pipe' });
}

/** Failed tries, as a tool that bans addresses would count them. */
export function failedTries(sshd) {
  return sshd.log.match(/^Failed (?!none)\S+ for /gm)?.length ?? 0;
}
