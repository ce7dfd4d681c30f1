// The quick ways for small writes must be the usual ways in all but speed.
import * as crypto from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { connectLending, lendReads } from '../../local/ssh/lent-reads';
import { createCipheriv, createDecipheriv, randomFillSync } from '../../local/ssh/ssh2-crypto';
import { pushNow, readDirectly, writeNow } from '../../src/stream/shortcuts';
import { turns } from '../lab/wires';

async function socketPair(dial = connect) {
  const server = createServer({ pauseOnConnect: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const near = dial({ port: server.address().port, host: '127.0.0.1' });
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  server.close();
  onTestFinished(() => [near, far].map((socket) => socket.destroy()));
  return [near, far];
}

test('writes keep their order while the kernel takes all of one, a part or none', async () => {
  const [near, far] = await socketPair();
  const sent = [];
  const send = (bytes) => {
    sent.push(Buffer.alloc(bytes, sent.length));
    return writeNow(near, sent.at(-1));
  };
  while (send(1999));
  const received = [];
  readDirectly(far);
  far.on('data', (chunk) => {
    if (received.push(chunk) % 3 === 0) setImmediate(() => far.resume(), far.pause());
  });
  far.resume();
  for (let index = 0; index < 600; index++) {
    if (index % 7 === 0) near.cork();
    send([1, 70_000, 40][index % 3]);
    if (index % 7 === 3) near.uncork();
    if (index % 5 === 0) await turns(1);
  }
  near.end();
  await once(far, 'end');
  expect(Buffer.concat(received).equals(Buffer.concat(sent))).toBe(true);
});

test('a write to a peer that has gone is reported by the stream', async () => {
  const [near, far] = await socketPair();
  const failed = once(near.pause(), 'error');
  await once(far.resetAndDestroy(), 'close');
  writeNow(near, Buffer.from('key'));
  expect((await failed)[0].code).toMatch(/EPIPE|ECONNRESET/);
});

test('sockets that share a buffer each get their own bytes, whether they keep them, borrow them or pause', async () => {
  const readers = ['keeps', 'borrows', 'borrows and pauses'].map(async (habit) => {
    const [near, far] = await socketPair(connectLending);
    const sent = crypto.randomBytes(3e6);
    const received = [];
    lendReads(near, habit !== 'keeps');
    far.end(sent);
    await turns(5);
    near.on('data', (chunk) => {
      received.push(habit === 'keeps' ? chunk : Buffer.from(chunk));
      if (habit.endsWith('pauses')) setImmediate(() => near.resume(), near.pause());
    });
    await once(near, 'end');
    return Buffer.concat(received).equals(sent);
  });
  expect(await Promise.all(readers)).toEqual([true, true, true]);
});

test('what is pushed arrives in order, however the reader pauses', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.constantFrom('push', 'push', 'pause', 'resume', 'turn')), async (steps) => {
      const stream = new Readable({ read() {} });
      const received = [];
      let pushed = 0;
      stream.on('data', (chunk) => received.push(...chunk));
      for (const step of steps) {
        if (step === 'push') pushNow(stream, Buffer.of(pushed++));
        else await (step === 'turn' ? turns(1) : stream[step]());
      }
      pushNow(stream, null);
      await once(stream.resume(), 'end');
      expect(received).toEqual([...Array(pushed).keys()]);
    }),
  );
});

test('a cipher that was made ahead is the one for its key and nonce, whatever order they come in', () => {
  const keys = [Buffer.alloc(16, 1), Buffer.alloc(16, 2)];
  const sealed = (cipher) => [cipher.update('a packet'), cipher.final(), cipher.getAuthTag()];
  const packet = fc.record({ key: fc.constantFrom(...keys), step: fc.constantFrom(1n, 1n, 1n, 1n, 0n, 2n, -1n) });
  fc.assert(
    fc.property(fc.array(packet, { maxLength: 80, size: 'max' }), (packets) => {
      // ssh2 counts in one buffer, and here the count runs over.
      const nonces = new Map(keys.map((key) => [key, Buffer.from('01020304fffffffffffffff8', 'hex')]));
      for (const { key, step } of packets) {
        const nonce = nonces.get(key);
        nonce.writeBigUInt64BE(BigInt.asUintN(64, nonce.readBigUInt64BE(4) + step), 4);
        const [data, , tag] = sealed(crypto.createCipheriv('aes-128-gcm', key, nonce));
        expect(sealed(createCipheriv('aes-128-gcm', key, nonce))).toEqual([data, Buffer.alloc(0), tag]);
        const decipher = createDecipheriv('aes-128-gcm', key, nonce).setAuthTag(tag);
        expect(`${decipher.update(data)}${decipher.final()}`).toBe('a packet');
      }
    }),
    { numRuns: 30 },
  );
});

test('padding is never repeated, and stays in its place', () => {
  const packets = Array.from({ length: 1000 }, () => randomFillSync(Buffer.alloc(21), 1, 19).toString('hex'));
  expect(new Set(packets.filter((packet) => /^00.*00$/.test(packet))).size).toBe(1000);
});
