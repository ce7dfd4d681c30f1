import { Duplex } from 'node:stream';

/** Two ends of an in-memory connection. After `budget` bytes in one direction it breaks, in mid-frame if so it falls. */
export function wirePair({ budget = Number.POSITIVE_INFINITY, pieceBytes = Number.POSITIVE_INFINITY } = {}) {
  const ends = [0, 1].map((side) => {
    let left = budget;
    return new Duplex({
      allowHalfOpen: true,
      read() {},
      write(chunk, _, done) {
        const passed = chunk.subarray(0, Math.max(0, Math.min(chunk.length, left)));
        left -= chunk.length;
        const broken = left < 0;
        setImmediate(() => {
          const peer = ends[1 - side];
          for (let at = 0; at < passed.length && !peer.destroyed; at += pieceBytes)
            peer.push(passed.subarray(at, Math.min(passed.length, at + pieceBytes)));
          if (broken) for (const end of ends) end.destroy();
        });
        done();
      },
      final(done) {
        setImmediate(() => ends[1 - side].push(null));
        done();
      },
      destroy(error, done) {
        setImmediate(() => setImmediate(() => ends[1 - side].destroy()));
        done(error);
      },
    }).on('error', () => {});
  });
  return ends;
}

export function collect(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  return () => Buffer.concat(chunks);
}

export const turns = async (count = 20) => {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
};

/** Cuts bytes at the given places, each taken modulo the length. */
export function cutAt(bytes, places) {
  const cuts = [0, ...places.map((place) => place % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return cuts
    .slice(1)
    .map((end, index) => bytes.subarray(cuts[index], end))
    .filter(({ length }) => length > 0);
}
