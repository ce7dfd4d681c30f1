import fc from 'fast-check';
import { expect, test } from 'vitest';
import { call, operation, route, serve } from '../../src/wire/calls';
import { encodeFrame, FrameDecoder, MAX_PAYLOAD_BYTES, numbersFrame } from '../../src/wire/frames';
import { Empty, jsonFrame } from '../../src/wire/json';
import {
  decodeExit,
  decodeSize,
  exitFrame,
  STATE_CODES,
  sizeFrame,
  statusReplyFrame,
  TerminalFrame,
} from '../../src/wire/terminal';
import { collect, cutAt, turns, wirePair } from '../lab/wires';

const hex = (bytes) => bytes.toString('hex').replace(/(..)(?!$)/g, '$1 ');

test.each([
  ['input', encodeFrame(TerminalFrame.input, Buffer.from('ls\r')), '01 00 00 00 03 6c 73 0d'],
  ['subscribe', encodeFrame(TerminalFrame.subscribe), '02 00 00 00 00'],
  ['status', encodeFrame(TerminalFrame.status), '03 00 00 00 00'],
  ['resize', sizeFrame(TerminalFrame.resize, { cols: 300, rows: 24 }), '04 00 00 00 04 01 2c 00 18'],
  ['kill', encodeFrame(TerminalFrame.kill), '05 00 00 00 00'],
  ['output', encodeFrame(TerminalFrame.output, Buffer.of(0, 255)), '81 00 00 00 02 00 ff'],
  [
    'status reply',
    statusReplyFrame({ pid: 0x01020304, idleMs: 5, alive: true, state: 'tool_use', stateMs: 2 ** 40 }),
    '82 00 00 00 0f 01 02 03 04 00 00 00 05 01 03 ff ff ff ff 00',
  ],
  ['exit', exitFrame(-2), '83 00 00 00 04 ff ff ff fe'],
  ['offset', numbersFrame(TerminalFrame.offset, 2 ** 32 + 1), '92 00 00 00 08 00 00 00 01 00 00 00 01'],
])('the %s frame has its golden bytes', (_, frame, golden) => {
  expect(hex(frame)).toBe(golden);
});

test('states have their public numbers, and fields added to a payload are skipped', () => {
  expect(STATE_CODES).toEqual({ idle: 0, thinking: 1, streaming: 2, tool_use: 3, active: 4, dead: 255 });
  expect([decodeSize(Buffer.of(0, 80, 0, 24, 9, 9)), decodeExit(Buffer.of(0, 0, 0, 7, 9))]).toEqual([
    { cols: 80, rows: 24 },
    7,
  ]);
  expect(() => decodeSize(Buffer.of(0, 80))).toThrow('needs 4 bytes');
});

test('frames come out the same however the stream is cut', () => {
  const frames = fc.array(fc.tuple(fc.integer({ min: 0, max: 255 }), fc.uint8Array({ maxLength: 50 })));
  fc.assert(
    fc.property(frames, fc.array(fc.nat()), (sent, places) => {
      const received = [];
      const decoder = new FrameDecoder((type, payload) => received.push([type, new Uint8Array(payload)]));
      for (const piece of cutAt(Buffer.concat(sent.map(([type, payload]) => encodeFrame(type, payload))), places))
        decoder.push(piece);
      expect(received).toEqual(sent);
    }),
  );
});

test('a frame over the limit is refused by its header alone', () => {
  const decoder = new FrameDecoder(() => {});
  decoder.push(encodeFrame(1, Buffer.alloc(MAX_PAYLOAD_BYTES)));
  expect(() => decoder.push(Buffer.of(1, 0, 0x10, 0, 1))).toThrow('over the limit');
});

const ping = operation('ping', Empty, Empty);

test('a call that the peer is too old for is explained, and unknown fields are skipped', async () => {
  const ask = (op, args) => {
    const [client, server] = wirePair();
    serve(server, [route(ping, () => ({ added: 'later' }))]);
    return call(client, op, args);
  };
  expect(await ask(ping, { added: 'later' })).toEqual({});
  await expect(ask(operation('teleport', Empty, Empty), {})).rejects.toMatchObject({
    code: 'unsupported',
    message: expect.stringContaining('too old for "teleport"'),
  });
});

test('any garbage for a request gets a refusal and a closed connection', async () => {
  const garbage = fc.oneof(
    fc.uint8Array().map((bytes) => encodeFrame(0x10, bytes)),
    fc.jsonValue().map((value) => jsonFrame(0x10, value)),
    fc.constant(Buffer.from('GET / HTTP/1.1\r\n\r\n')),
  );
  await fc.assert(
    fc.asyncProperty(garbage, async (bytes) => {
      const [client, server] = wirePair();
      const answer = collect(client);
      client.write(bytes);
      await serve(server, [route(ping, () => ({}))]);
      await turns();
      expect([String(answer()).includes('"error"'), server.destroyed]).toEqual([true, true]);
    }),
  );
});
