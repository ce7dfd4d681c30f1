// The rows of docs/limits.md that can be tried in one process. tests/e2e/limits.test.ts has others.
import { PassThrough } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { captureText } from '../../local/core/capture';
import { callMs } from '../../local/mcp/tool';
import { copyToClipboard } from '../../local/services/desktop';
import { redirectPorts } from '../../local/services/oauth';
import { judge, Policy } from '../../local/services/policy';
import { readAgentMessage, sshString } from '../../local/ssh/agent-protocol';
import { News } from '../../remote/keeper/news';
import { serveProxyClient } from '../../remote/proxy/server';
import { Records } from '../../remote/state/records';
import { Notices } from '../../remote/supervisor/notices';
import { Acceptor } from '../../src/stream/acceptor';
import { Mux } from '../../src/stream/mux';
import { ResumableStream } from '../../src/stream/resumable';
import { call, operation, serve, streamRoute } from '../../src/wire/calls';
import { readAnnounced, serveHost } from '../../src/wire/host-requests';
import { Empty } from '../../src/wire/json';
import { awaitNotices } from '../../src/wire/report';
import { usableSize } from '../../src/wire/terminal';
import { until } from '../lab/until';
import { collect, turns, wirePair } from '../lab/wires';

const MIB = 2 ** 20;
const ALL_ON = {
  ...{ forwardAgent: true, forwardOpen: true, forwardClipboard: true, forwardPorts: true },
  ...{ oauthRedirect: true, proxy: true, allowRemoteForward: [] },
};

function fakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  vi.spyOn(process, 'uptime').mockImplementation(() => Date.now() / 1000);
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

test('a stream waits 7 days for its client', () => {
  fakeClock();
  const acceptor = new Acceptor({ streams: 1, parked: 1 });
  const opening = { token: 'a', resume: false, timeoutMs: 1000 };
  acceptor.take(
    opening,
    () => wirePair()[0],
    (stream) => stream.dropWire(),
  );
  vi.advanceTimersByTime(7 * 86_400_000 - 1000);
  expect(acceptor.knows(opening)).toBe(true);
  vi.advanceTimersByTime(2000);
  return expect.poll(() => acceptor.knows(opening)).toBe(false);
});

test('a larger window counts as 2000 by 1000', () => {
  expect(usableSize(2001, 1001)).toMatchObject({ cols: 2000, rows: 1000 });
});

test('a capture over 500 MiB is refused before any of it is read', async () => {
  const host = { open: async () => [{ bytes: 500 * MIB + 1 }, new PassThrough()] };
  await expect(captureText(host, 'id', {})).rejects.toThrow('too large');
});

test('a reader that takes nothing is sent 8 MiB', async () => {
  const [writer, reader] = wirePair().map((wire) => {
    const stream = new ResumableStream();
    stream.attach(wire);
    return stream;
  });
  writer.write(Buffer.alloc(10 * MIB));
  await until(() => writer.acked >= 8 * MIB);
  await turns();
  expect(reader.readableLength).toBe(8 * MIB);
});

test('one stream carries 4096 connections', () => {
  const mux = new Mux(wirePair()[0], 'dialer');
  for (let index = 0; index < 4096; index++) mux.open();
  expect(() => mux.open()).toThrow('over 4096 connections');
});

test('the clipboard takes 1 MiB, and 74,994 bytes through the terminal', async () => {
  expect([MIB, MIB + 1].map((bytes) => judge({ kind: 'copy', bytes }, ALL_ON) === 'allow')).toEqual([true, false]);
  vi.stubEnv('PATH', '');
  const sequences = [];
  await copyToClipboard(Buffer.alloc(74_994), (sequence) => sequences.push(sequence));
  await expect(copyToClipboard(Buffer.alloc(74_995), () => {})).rejects.toThrow('clipboard limit');
  expect(sequences.map(({ length }) => length)).toEqual([100_000]);
});

test('a URL has 16,384 characters, and redirects 5 deep and on 2 ports', () => {
  const opens = (length) => judge({ kind: 'open', url: 'http://a/'.padEnd(length, 'x') }, ALL_ON) === 'allow';
  expect([opens(16_384), opens(16_385)]).toEqual([true, false]);
  const redirect = (port) => `redirect_uri=http://localhost:${port}/&`;
  const nested = (depth) => (depth === 0 ? redirect(1) : encodeURIComponent(nested(depth - 1)));
  expect([nested(5), nested(6), [1, 2, 3].map(redirect).join('')].map(redirectPorts)).toEqual([[1], [], [1, 2]]);
});

test('an agent message has 256 KiB', async () => {
  const read = (bytes) => readAgentMessage(new PassThrough().end(sshString(Buffer.alloc(bytes))));
  expect(await read(256 * 1024)).toHaveLength(256 * 1024);
  await expect(read(256 * 1024 + 1)).rejects.toMatchObject({ code: 'protocol' });
});

test("a proxy request's head has 64 KiB and 10 s", async () => {
  fakeClock();
  const answerTo = async (text) => {
    const [client, server] = wirePair();
    const answer = collect(client);
    void serveProxyClient(server, 'secret', () => Promise.reject(new Error('never')));
    client.write(text);
    await turns();
    return { server, status: String(answer()).slice(9, 12) };
  };
  const head = (bytes) => `${'GET http://a/ HTTP/1.1\r\nX: '.padEnd(bytes, 'x')}\r\n\r\n`;
  expect([await answerTo(head(65_536)), await answerTo(head(65_537))].map(({ status }) => status)).toEqual([
    '407',
    '400',
  ]);
  const { server } = await answerTo('GET ');
  vi.advanceTimersByTime(9999);
  expect(server.destroyed).toBe(false);
  vi.advanceTimersByTime(1);
  expect(server.destroyed).toBe(true);
});

test("a request's data has 2 minutes, and what a host sends ahead is bounded", async () => {
  fakeClock();
  const reading = readAnnounced(new PassThrough(), 10);
  vi.advanceTimersByTime(120_000);
  expect(await reading).toBeUndefined();

  const [near, far] = wirePair();
  const hold = operation('hold', Empty, Empty);
  const held = [];
  serveHost(near, [streamRoute(hold, (_, accept) => void held.push(accept({})))], 2 * MIB);
  const mux = new Mux(far, 'acceptor');
  for (let index = 0; index < 40; index++) {
    const channel = mux.open();
    await call(channel, hold, {});
    channel.write(Buffer.alloc(200_000));
  }
  await turns();
  const unread = held.reduce((sum, channel) => sum + (channel.destroyed ? 0 : channel.readableLength), 0);
  expect([unread > MIB, unread <= 3 * MIB]).toEqual([true, true]);
});

test.each([
  [{ kind: 'open', url: 'http://a/' }, 10, 0.2],
  [{ kind: 'oauth', port: 1 }, 10, 0.2],
  [{ kind: 'copy', bytes: 1 }, 30, 2],
  [{ kind: 'forward', forward: { side: 'local', listen: { port: 1 }, target: { port: 1 } } }, 30, 1],
  [{ kind: 'agent' }, 500, 100],
  [{ kind: 'agent-message', message: Buffer.of(11) }, 1000, 200],
  [{ kind: 'lookup', destination: { host: 'a', port: 1 } }, 2000, 500],
])('%j is allowed %d times at once, and then %d a second', async (request, burst, perSecond) => {
  fakeClock();
  const policy = new Policy(ALL_ON, 'who', { info() {} });
  const admitted = async () => {
    let count = 0;
    while (
      await policy.admit(request).then(
        () => true,
        () => false,
      )
    )
      count++;
    return count;
  };
  expect(await admitted()).toBe(burst);
  vi.advanceTimersByTime(3001 + (perSecond < 1 ? 2000 : 0));
  expect(await admitted()).toBe(perSecond < 1 ? 1 : 3 * perSecond);
});

test('a session keeps its newest 10 notices, with 200 characters of each', () => {
  fakeClock();
  const news = new News('');
  for (let number = 1; number <= 12; number++) news.add('blocked', `${number}`.padEnd(300, '.'));
  expect(news.list('s').map(({ message }) => message)).toEqual(
    Array.from({ length: 10 }, (_, index) => `${index + 3}`.padEnd(200, '.')),
  );
});

test('a host gives the newest 500 notices of the last 24 hours', async () => {
  const minutesAgo = (count) => ({
    id: `${count}`,
    name: 's',
    endedUnwatched: true,
    ending: { code: 0, at: Date.now() - count * 60_000 },
  });
  const keys = async (minutes) => {
    vi.spyOn(Records.prototype, 'all').mockReturnValue(minutes.map(minutesAgo));
    const [near, far] = wirePair();
    void serve(far, new Notices({}).routes());
    return (await call(near, awaitNotices, { known: [] })).notices.map(({ key }) => Number.parseInt(key, 10));
  };
  expect(await keys([1439, 1441])).toEqual([1439]);
  const many = Array.from({ length: 600 }, (_, index) => 599 - index);
  expect(await keys(many)).toEqual(many.slice(100));
});

test('an MCP call takes 30 s unless told, and 50 s at most', () => {
  expect([undefined, 5, 500].map(callMs)).toEqual([30_000, 5000, 50_000]);
});
