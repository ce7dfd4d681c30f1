import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { isExpiring } from '../../local/ssh/credentials';
import { RunningAttempt } from '../../local/tunnel/attempt';
import { Liveness } from '../../local/tunnel/liveness';
import { objectionToSpares, Spares } from '../../local/tunnel/spares';
import { DEFAULT_HEARTBEAT } from '../../src/stream/dialer';
import { makeKey } from '../lab/sshd';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const wait = (ms) => vi.advanceTimersByTimeAsync(ms);
const secret = (text) => ({ text, secret: true });

test.each([
  ['a key', true, () => {}],
  ['a passphrase', true, (login) => login.ask(secret('Enter passphrase for key'), { rememberFor: 'laptop' })],
  ['a banner', true, (login) => login.show('Authorised users only')],
  ['a quick agent', true, (login) => login.waitForPerson('the agent', wait(20))],
  ['a password', false, (login) => login.ask(secret('Password:'), { rememberFor: 'me' })],
  ['a code', false, (login) => login.ask(secret('Verification code:'))],
  ['a quick touch', false, (login) => login.waitForPerson('the agent', wait(600))],
  ['keyboard-interactive without a prompt', false, (login) => login.mayBeAttended()],
  ['a push that is announced', false, (login) => Promise.all([login.show('Pushed a login request'), wait(1600)])],
  ['a silent push', false, () => wait(2500)],
])('after a login with %s, spares are allowed: %s', async (_, allowed, step) => {
  vi.useFakeTimers();
  vi.spyOn(process, 'uptime').mockImplementation(() => Date.now() / 1000);
  const nothing = () => {};
  const login = new RunningAttempt({
    ...{ history: { failures: 0, stalls: 0 }, secrets: new Map(), ask: async () => 'answer' },
    ...{ tell: nothing, onProgress: nothing, onPerson: nothing, onOverdue: nothing },
  });
  login.expect('the login');
  await step(login);
  login.expect('an installation', 15_000);
  await wait(9000);
  login.expect('the supervisor', 15_000);
  const facts = { attended: login.attended, slowestMs: login.slowestLoginMs, roundTripMs: 100 };
  expect(objectionToSpares(facts) === undefined).toBe(allowed);
});

test.each(['byCommand', 'sharesMaster', 'credentialsChanged'])('%s rules spares out', (fact) => {
  expect(objectionToSpares({ slowestMs: 0, roundTripMs: 0, [fact]: true })).toBeDefined();
});

test('a spare that is asked for straight after a login is opened', async () => {
  const carrier = { identity: {}, connection: { close() {} }, closed: new Promise(() => {}), close() {} };
  const channel = new PassThrough();
  carrier.open = async () => channel;
  const link = {
    state: 'connected',
    last: { slowestLoginMs: 0 },
    unattendedAttempt: () => ({ run: (logIn) => logIn(), fail() {} }),
  };
  const logged = [];
  const log = { debug: (line) => logged.push(line), info() {} };
  const spares = new Spares({ maxConnections: 3, heartbeat: DEFAULT_HEARTBEAT }, link, async () => carrier, log);
  onTestFinished(() => spares.close());
  spares.connected([]);
  expect(await spares.open(1, 'keeper.sock')).toBe(channel);
  expect(logged).toEqual([]);
});

test.each(['ed25519', 'ecdsa', 'rsa'])('the end of an %s certificate is read', (type) => {
  const directory = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(directory, { recursive: true }));
  const key = join(directory, 'key');
  makeKey(key, type, ...(type === 'rsa' ? ['-b', '1024'] : []));
  execFileSync('ssh-keygen', ['-q', '-s', key, '-I', 'me', '-n', 'a,b', '-V', '+1h', `${key}.pub`]);
  const blob = (path) => Buffer.from(fs.readFileSync(path, 'utf8').split(' ')[1], 'base64');
  const inMinutes = (minutes) => isExpiring(blob(`${key}-cert.pub`), Date.now() / 1000 + 60 * minutes);
  expect([isExpiring(blob(`${key}.pub`), 9e9), ...[0, 55, 59, 99].map(inMinutes)]).toEqual([
    false,
    false,
    false,
    true,
    true,
  ]);
});

test('after two false alarms a connection gets longer to answer, but not after a wake, and not for ever', () => {
  const liveness = new Liveness({ intervalMs: 5000, timeoutMs: 15_000 }, 0);
  const healthAfterStall = (at) => {
    liveness.probed(at, 1000);
    const health = liveness.health(at + 1500);
    liveness.heard(at + 1500);
    return health;
  };
  expect([0, 3000, 6000, 9000].map(healthAfterStall)).toEqual(['suspect', 'suspect', 'fine', 'fine']);
  liveness.woke(20_000);
  expect(healthAfterStall(20_000)).toBe('suspect');
  liveness.heard(400_000);
  expect(healthAfterStall(400_000)).toBe('suspect');
});
