import { createServer } from 'node:net';
import { expect } from 'vitest';
import { openLab, rootTest, until, writeFile } from '../lab';

const SERVER = `for (const [port, host] of process.argv.slice(2).map((word) => word.split('@')))
  require('http').createServer((_, reply) => reply.setHeader('connection', 'close').end(port)).listen(port, host);`;

const get = (port) =>
  fetch(`http://127.0.0.1:${port}`).then(
    (reply) => reply.text(),
    () => undefined,
  );

rootTest("--auto-ports brings a session's own ports for as long as they listen, up to a limit", async () => {
  const lab = await openLab();
  await lab.isolateHost();
  const server = writeFile(lab.hostPath('server.cjs'), SERVER);
  // Below the ephemeral range, where no other test listens.
  const base = 20_000 + (process.pid % 200) * 50;
  const taken = createServer().listen(base + 10, '127.0.0.1');
  lab.cleanUps.push(() => taken.close());
  lab.onHost([process.execPath, server, String(base + 4)]);
  lab.laptop.configure(`[defaults]\nignore-ports = ["${base + 2}-${base + 3}"]\n`);
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:s', '--auto-ports'], { cols: 120, rows: 50 });
  await pane.see('host$');

  pane.line(`node ${server} ${base}@127.0.0.1 ${base + 1}@::1 ${base + 2} 0 ${base + 10}`);
  await pane.see(`port ${base + 10} of the session is at http://localhost:${base + 11}`);
  const served = await Promise.all([0, 1, 2, 4, 11].map((offset) => get(base + offset)));
  expect(served).toEqual([`${base}`, `${base + 1}`, undefined, undefined, `${base + 10}`]);
  pane.keys('Enter');
  pane.type('~#');
  await pane.see('3 forwards');

  pane.keys('C-c');
  await until(async () => (await get(base + 11)) === undefined);
  // Of ports that open together any may be seen last, since the kernel's table is not read in one piece.
  pane.line(`node ${server} $(seq ${base + 20} ${base + 39}) &`);
  const twenty = Array.from({ length: 20 }, (_, index) => base + 20 + index);
  await until(async () => `${await Promise.all(twenty.map(get))}` === `${twenty}`);
  pane.line(`node ${server} ${base + 40} &`);
  await pane.see(`port ${base + 40} is left out: --auto-ports brings at most 20`);
  expect([await get(base + 39), await get(base + 40)]).toEqual([`${base + 39}`, undefined]);
  pane.line('kill %-');
  await until(async () => (await get(base + 40)) === `${base + 40}`);
});
