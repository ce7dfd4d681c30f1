import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isPublic, parseAllowance } from '../../local/services/addresses';
import { relayAgent } from '../../local/services/agent';
import { redirectPorts } from '../../local/services/oauth';
import { judge, Policy, TokenBucket } from '../../local/services/policy';
import { askAgent, readAgentMessage, sshString } from '../../local/ssh/agent-protocol';
import { isLastingSecret } from '../../local/ssh/connection';
import { serveProxyClient } from '../../remote/proxy/server';
import { parseForward } from '../../src/forward/spec';
import { collect, turns, wirePair } from '../lab/wires';

const ON = {
  forwardAgent: true,
  forwardOpen: true,
  forwardClipboard: true,
  forwardPorts: true,
  oauthRedirect: true,
  proxy: true,
  allowRemoteForward: ['3000', 'db:5432', '/run/x.sock'],
};
const outcome = (request, rules = ON) => {
  const verdict = judge(request, rules);
  return verdict.refuse ? 'refuse' : verdict;
};
const proxyTo = (address, more) => ({
  kind: 'proxy',
  destination: { host: 'name', port: 1 },
  address,
  allowed: [],
  own: [],
  ...more,
});

test('only public addresses are public', () => {
  const special =
    '0.0.0.0 127.0.0.1 127.9.9.9 10.1.2.3 172.31.0.1 192.168.1.1 169.254.169.254 100.64.0.1 224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::ffff:a00:1 ::127.0.0.1 64:ff9b::a00:1 2002:7f00:1:: localhost 2130706433';
  expect(special.split(' ').filter(isPublic)).toEqual([]);
  expect(['8.8.8.8', '172.32.0.1', '2606:4700::1', '64:ff9b::808:808'].every(isPublic)).toBe(true);
});

test("a private address, or one of the laptop's own, needs an allowance", () => {
  const requests = [
    proxyTo('8.8.8.8'),
    proxyTo('8.8.8.8', { own: ['8.8.8.8'] }),
    proxyTo('10.0.0.1'),
    proxyTo('10.0.0.1', { allowed: ['10.0.0.2'] }),
    proxyTo('10.0.0.1', { allowed: ['10.0.0.0/8'] }),
  ];
  expect(requests.map((request) => outcome(request))).toEqual(['allow', 'refuse', 'refuse', 'refuse', 'allow']);
  expect(['Git.corp:443', '[::1]:80', 'fd00::/8'].map(parseAllowance)).toEqual([
    { host: 'git.corp', port: 443 },
    { host: '::1', port: 80 },
    { host: 'fd00::/8', port: undefined },
  ]);
  for (const bad of ['', 'a b', '10.0.0.0/99', 'x:99999'])
    expect(() => parseAllowance(bad)).toThrow('cannot be allowed');
});

test.each([
  ['local', '8080:db:80', 'allow'],
  ['local', '*:8080:80', 'refuse'],
  ['local', '/tmp/x:80', 'refuse'],
  ['remote', '1:127.0.0.1:3000', 'allow'],
  ['remote', '1:DB:5432', 'allow'],
  ['remote', '/a:/run/x.sock', 'allow'],
  ['remote', '3000:22', 'ask'],
  ['remote', '1:other:3000', 'ask'],
  ['remote', '*:1:3000', 'ask'],
])('a %s forward %s from a session: %s', (side, spec, expected) => {
  expect(outcome({ kind: 'forward', forward: parseForward(side, spec) })).toBe(expected);
});

test('only http and https are opened', () => {
  const urls = [
    'https://localhost/a b',
    'HTTP://localhost',
    'file:///x',
    'javascript:1',
    ' http://localhost',
    '-http://x',
    'http://localhost/\n',
    'http://',
    `http://localhost/${'x'.repeat(20_000)}`,
  ];
  expect(urls.filter((url) => outcome({ kind: 'open', url }) === 'allow')).toEqual(urls.slice(0, 2));
});

test.each([
  ['forwardAgent', { kind: 'agent' }],
  ['forwardAgent', { kind: 'agent-message', message: Buffer.of(11) }],
  ['forwardOpen', { kind: 'open', url: 'http://localhost' }],
  ['oauthRedirect', { kind: 'oauth', port: 1455 }],
  ['forwardClipboard', { kind: 'copy', bytes: 1 }],
  ['forwardPorts', { kind: 'forward', forward: parseForward('remote', '3000') }],
  ['proxy', proxyTo('8.8.8.8')],
])('with %s off, the laptop refuses', (rule, request) => {
  expect([outcome(request), outcome(request, { ...ON, [rule]: false })]).toEqual(['allow', 'refuse']);
});

test('a bucket gives its burst and then its rate', () => {
  const bucket = new TokenBucket(2, 1);
  expect([0, 0, 0, 500, 1000, 1000].map((time) => bucket.take(time))).toEqual([true, true, false, false, true, false]);
});

test.each([
  ['?redirect_uri=http://localhost:1455/auth/callback&x=1', [1455]],
  ['?a=b&redirect_uri=http%3A%2F%2F127.0.0.1%3A8400', [8400]],
  ['?redirect_uri=http%3a%2f%2f%5B%3A%3A1%5D%3A9%2F', [9]],
  [`?next=${encodeURIComponent(`/a?redirect_uri=${encodeURIComponent('http://localhost:5000')}`)}&bad=%zz%ff`, [5000]],
  ['?redirect_uri=http://localhost.example.com:80/', []],
  ['?redirect_uri=http://localhost:80@example.com/', []],
  ['?redirect_uri=http://localhost:99999', []],
  ['/login/device', []],
])('the URL %s redirects to the ports %j', (rest, ports) => {
  expect(redirectPorts(`https://localhost${rest}`)).toEqual(ports);
});

test('a password may be remembered, and a code may not', () => {
  const prompts = [
    "me@code-box's password: ",
    'Password:',
    "Enter passphrase for key '/otp': ",
    'One-time password (OATH):',
    'Verification code:',
    'New password:',
  ];
  expect(prompts.map(isLastingSecret)).toEqual([true, true, true, false, false, false]);
});

test('whatever a session sends, the agent sees only listing, signing and session binding', async () => {
  const extension = (name) => Buffer.concat([Buffer.of(27), sshString(Buffer.from(name))]);
  const bind = extension('session-bind@openssh.com');
  const message = fc.oneof(
    fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes)),
    fc.nat(30).map((type) => Buffer.of(type)),
    fc.constantFrom(bind, extension('query')),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(message), async (messages) => {
      const [[session, relayed], [toAgent, agent]] = [wirePair(), wirePair()];
      void relayAgent(relayed, toAgent, new Policy(ON, 'test', { info() {} }));
      void (async () => {
        while (await readAgentMessage(agent)) agent.write(sshString(Buffer.of(6)));
      })();
      for (const sent of messages)
        expect((await askAgent(session, sent))[0]).toBe([11, 13].includes(sent[0]) || sent.equals(bind) ? 6 : 5);
      session.write(Buffer.of(0xff, 0xff, 0xff, 0xff));
      await turns();
      expect([relayed.destroyed, toAgent.destroyed]).toEqual([true, true]);
    }),
  );
});

describe('the proxy', () => {
  const attempt = async (bytes, { end = true } = {}) => {
    const [client, server] = wirePair();
    const answer = collect(client);
    let reached = false;
    void serveProxyClient(server, 'secret', async () => {
      reached = true;
      throw new Error('no laptop');
    });
    client[end ? 'end' : 'write'](bytes);
    await turns();
    const refused = server.writableEnded;
    server.destroy();
    return { reached, refused, answer: answer().toString('latin1') };
  };
  const socks = (password) => Buffer.from(`\x05\x01\x02\x01\x06hawser\x06${password}\x05\x01\x00\x03\x01x\x00\x50`);
  const http = (password) =>
    Buffer.from(`CONNECT x:443 HTTP/1.1\r\nProxy-Authorization: Basic ${btoa(`hawser:${password}`)}\r\n\r\n`);

  test('goes to the laptop only with the credential', async () => {
    for (const request of [socks, http])
      expect([(await attempt(request('secret'))).reached, (await attempt(request('secrex'))).reached]).toEqual([
        true,
        false,
      ]);
  });

  test('refuses at once what is no request or is too long', async () => {
    for (const bytes of ['\x16\x03\x01', '\x04\x01', `GET /${'x'.repeat(70_000)}`]) {
      expect(await attempt(Buffer.from(bytes), { end: false })).toMatchObject({
        refused: true,
        answer: expect.stringContaining('400 Bad Request'),
      });
    }
  });

  test('refuses any mangled request that lacks the credential', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(socks('wrong!'), http('wrong')),
        fc.nat(70),
        fc.uint8Array(),
        async (request, at, noise) => {
          expect(
            await attempt(Buffer.concat([request.subarray(0, at), noise, request.subarray(at + 1)])),
          ).toMatchObject({ reached: false, refused: true });
        },
      ),
      { numRuns: 300 },
    );
  });
});
