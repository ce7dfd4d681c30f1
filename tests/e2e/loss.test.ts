// Spare connections on a link that loses packets.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, until } from '../lab';

const LOSSY = { roundTripMs: 30, loss: 0.15 };

/** A session on a lossy link, in which somebody types until `done`. */
async function typing(lab, flags = []) {
  const terminal = lab.laptop.terminal([
    'new',
    'devbox',
    '--no-forward-agent',
    ...flags,
    '-c',
    'stty raw; echo ready; exec cat > typed',
  ]);
  await terminal.see('ready');
  let typed = '';
  const typeUntil = async (done) => {
    await until(
      async () => {
        typed += `${typed.length},`;
        terminal.type(/\d+,$/.exec(typed)[0]);
        await until(() => fs.readFileSync(lab.hostPath('typed'), 'utf8') === typed);
        await terminal.see(/\d+,$/.exec(typed)[0]);
        return done();
      },
      undefined,
      60_000,
    );
  };
  return { terminal, typeUntil };
}

async function lossyLab(config = '') {
  const lab = await openLab();
  lab.laptop.configure(`[defaults]\nlog-level = "debug"\nlog-file = "${lab.laptop.path('log')}"\n${config}`);
  lab.link.reshape({ roundTripMs: LOSSY.roundTripMs });
  const logged = (text) => fs.readFileSync(lab.laptop.path('log'), 'utf8').split(text).length - 1;
  return { lab, logged };
}

test.each(['ssh2', 'openssh'])(
  'with %s, loss opens two spares, and keys get through on any one connection',
  async (transport) => {
    const { lab, logged } = await lossyLab();
    const { typeUntil } = await typing(lab, ['--transport', transport]);
    const [usual] = lab.link.pairs;
    lab.link.reshape(LOSSY);
    await typeUntil(() => logged('spare connection was opened') === 2);
    lab.link.reshape({ roundTripMs: LOSSY.roundTripMs });
    let keys = 0;
    await typeUntil(() => ++keys === 10);
    // No new connection can be made, so only a spare can carry these.
    lab.link.state = 'silent';
    usual.silent = true;
    await typeUntil(() => ++keys === 20);
    expect(lab.sshd.log).not.toMatch(/Failed|Invalid/);
    lab.link.restore({ sameNetwork: true });
    await lab.laptop.must('disconnect', 'devbox');
    await until(() => lab.sshd.children.size === 0);
  },
);

test('max-connections is kept to', async () => {
  const { lab, logged } = await lossyLab('[defaults.connect]\nmax-connections = 2');
  const { typeUntil } = await typing(lab);
  lab.link.reshape(LOSSY);
  await typeUntil(() => logged('spare connection was opened') === 1);
  let keys = 0;
  await typeUntil(() => ++keys === 15);
  expect(logged('spare connection was opened')).toBe(1);
});

test('no spare is tried once the key has left the agent, because that login would fail', async () => {
  const { lab, logged } = await lossyLab();
  await lab.laptop.startAgent(lab.key);
  lab.configureSsh('', '/dev/null');
  const { typeUntil } = await typing(lab);
  let keys = 0;
  await typeUntil(() => ++keys === 10);
  execFileSync('ssh-add', ['-qD'], { env: lab.laptop.env });
  lab.link.reshape(LOSSY);
  await typeUntil(() => logged('no spare connection, because the keys have changed') > 0);
  expect(logged('spare connection was opened')).toBe(0);
});

test('a spare login that is refused is the only one', async () => {
  const { lab, logged } = await lossyLab();
  const { terminal, typeUntil } = await typing(lab);
  fs.writeFileSync(lab.sshd.authorizedKeys, '');
  lab.link.reshape(LOSSY);
  await typeUntil(() => logged('no spare connection, because a spare login failed') > 0);
  expect(terminal.text).not.toContain('denied');
});
