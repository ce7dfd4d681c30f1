// If ssh works, hawser works, and it is never less safe. Each row sets up a config and a server; the system's ssh
// and hawser, with each transport, then log in on a terminal, and must come to the same outcome.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../lab';
import { Lab } from '../lab/lab';
import { isRoot } from '../lab/sshd';
import { Terminal } from '../lab/terminal';
import { openWorld } from '../lab/worlds';
import { AGENT } from './beside-ssh/agent';
import { FORWARDS } from './beside-ssh/forwards';
import { HOST_KEYS } from './beside-ssh/host-keys';
import { LOGINS } from './beside-ssh/logins';
import { PATIENCE } from './beside-ssh/patience';

let lab;
beforeAll(async () => {
  lab = await Lab.create();
  await lab.laptop.must('connect', 'direct');
});
afterAll(() => lab.close());

/**
 * A row has:
 * - `arrange(lab)`, which returns lines for ssh_config, and `answers`, the prompts to expect with what to type;
 * - `observe(lab, terminal)`, which returns what else is compared, and `outcome`, which is what ssh must come to;
 * - `transport`, which `auto` must choose, and `onlyAuto` where the manual says that `openssh` differs.
 *   `ready(lab)` runs once the config is written.
 */
async function outcomeOf(row, client) {
  const world = await openWorld(lab, row.ownHome);
  try {
    const lines = (await row.arrange(world)) ?? '';
    world.configureSsh(
      `Host devbox\n${lines}\nHost * !devbox !direct !bastion !127.0.0.1\nProxyCommand false`,
      world.identity,
    );
    await row.ready?.(world);
    const terminal =
      client === 'ssh'
        ? new Terminal(['ssh', '-F', world.sshConfig, 'devbox'], world.laptop.options())
        : world.laptop.terminal(['new', 'devbox', '--transport', client]);
    const isOver = () => terminal.text.includes('host$') || terminal.exitCode !== undefined;
    const wait = (done) =>
      until(
        () => done() || isOver(),
        () => `${client} showed ${terminal.text}`,
        80_000,
      );
    let read = 0;
    let asked = 0;
    for (const [prompt, answer] of row.answers ?? []) {
      await wait(() => terminal.text.includes(prompt, read));
      if (!terminal.text.includes(prompt, read)) break;
      read = terminal.text.length;
      asked++;
      if (typeof answer === 'function') await answer(world);
      else terminal.type(`${answer}\r`);
    }
    await wait(() => false);
    const loggedIn = terminal.exitCode === undefined;
    const outcome = {
      loggedIn,
      asked,
      ...(!loggedIn && { code: terminal.exitCode }),
      ...(await row.observe?.(world, terminal)),
    };
    const transport = client === 'auto' && loggedIn ? (await world.laptop.json('tunnels'))[0].transport : undefined;
    terminal.type('exit\r');
    await terminal.exited;
    return { outcome, transport, said: `${client} showed ${terminal.text}` };
  } finally {
    await world.close();
  }
}

for (const [name, row] of Object.entries({ ...LOGINS, ...HOST_KEYS, ...AGENT, ...FORWARDS, ...PATIENCE })) {
  (name in PATIENCE ? test.concurrent : test)(
    name,
    async (context) => {
      if (row.needsRoot && !(isRoot && process.platform === 'linux')) {
        console.warn(`skipped, because it needs root on Linux: ${name}`);
        context.skip();
      }
      const clients = ['ssh', 'auto', ...(row.onlyAuto ? [] : ['openssh'])];
      const [ssh, auto, openssh] = await Promise.all(clients.map((client) => outcomeOf(row, client)));
      expect(ssh.outcome, ssh.said).toMatchObject({ loggedIn: true, asked: row.answers?.length ?? 0, ...row.outcome });
      expect(auto.outcome, auto.said).toEqual(ssh.outcome);
      if (openssh) expect(openssh.outcome, openssh.said).toEqual(ssh.outcome);
      if (ssh.outcome.loggedIn) expect(auto.transport).toBe(row.transport ?? 'ssh2');
    },
    120_000,
  );
}
