import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { seededRandom } from './until';

const PACKET_BYTES = 4096;
const MIN_TIMEOUT_MS = 200;

/** One direction of a link: a queue in front of a rate limit, then a delay. All connections share it. */
export class Lane {
  freeAt = 0;
  flying = [];
  timer;
  bytes = 0;
  random = seededRandom(20_240_301);

  constructor(public shape) {}

  /** Bytes that wait for their turn on the wire. */
  get queued() {
    return this.shape.bitsPerSecond
      ? (Math.max(0, this.freeAt - performance.now()) * this.shape.bitsPerSecond) / 8000
      : 0;
  }

  get full() {
    return this.queued >= (this.shape.queueBytes ?? 256 * 1024);
  }

  send(size, deliver) {
    const { bitsPerSecond, roundTripMs = 0, jitterMs = 0 } = this.shape;
    this.bytes += size;
    if (!bitsPerSecond && !roundTripMs && this.flying.length === 0) return deliver();
    this.freeAt = Math.max(this.freeAt, performance.now()) + (bitsPerSecond ? (size * 8000) / bitsPerSecond : 0);
    this.flying.push({ at: this.freeAt + (roundTripMs + this.random() * jitterMs) / 2, deliver });
    if (!this.timer) this.land();
  }

  land() {
    while (this.flying.length > 0 && this.flying[0].at <= performance.now()) this.flying.shift().deliver();
    this.timer =
      this.flying.length > 0 && setTimeout(() => this.land(), Math.max(0, this.flying[0].at - performance.now()));
  }
}

/** A TCP relay on loopback that can be slow, lose packets, reset its connections, refuse new ones, or go silent. */
export class Link {
  shape = {};
  up = new Lane(this.shape);
  down = new Lane(this.shape);
  pairs = new Set();
  state = 'open';
  connections = 0;
  random = seededRandom(20_240_229);
  port;

  constructor(public targetPort) {
    this.server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.accept(socket));
  }

  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.port = this.server.address().port;
    return this;
  }

  /** `{ roundTripMs, jitterMs, bitsPerSecond, queueBytes, loss }`; an empty shape is a plain relay. */
  reshape(shape) {
    for (const key of Object.keys(this.shape)) delete this.shape[key];
    Object.assign(this.shape, shape);
  }

  reset() {
    for (const pair of this.pairs)
      for (const socket of pair.sockets)
        if (!socket.destroyed) socket.connecting ? socket.destroy() : socket.resetAndDestroy();
    this.pairs.clear();
  }

  /** Nothing passes and nothing is closed, as when a laptop leaves a network. */
  silence() {
    this.state = 'silent';
    for (const pair of this.pairs) pair.silent = true;
  }

  refuse() {
    this.state = 'refusing';
    this.reset();
  }

  /** New connections work again. The old ones stay silent for ever, as on another network, unless `sameNetwork`. */
  restore({ sameNetwork = false } = {}) {
    this.state = 'open';
    for (const pair of sameNetwork ? this.pairs : []) {
      pair.silent = false;
      for (const step of pair.held.splice(0)) step();
    }
  }

  accept(client) {
    client.on('error', () => {});
    if (this.state === 'refusing') return client.resetAndDestroy();
    this.connections++;
    const pair = { sockets: [client], silent: this.state === 'silent', held: [] };
    this.pairs.add(pair);
    const join = () => {
      const server = connect({ port: this.targetPort, host: '127.0.0.1', allowHalfOpen: true, noDelay: true }).on(
        'error',
        () => {},
      );
      pair.sockets.push(server);
      this.carry(pair, client, server, this.up);
      this.carry(pair, server, client, this.down);
    };
    // TCP's own handshake takes a round trip.
    const handshake = () => (this.shape.roundTripMs ? setTimeout(join, this.shape.roundTripMs) : join());
    if (pair.silent) pair.held.push(handshake);
    else handshake();
  }

  /** Loss as TCP shows it: a lost packet holds up all behind it, for a time-out that doubles if it is lost again. */
  retransmitting() {
    let behind;
    return (step) => {
      if (behind) return behind.push(step);
      let ms = 0;
      while (this.random() < (this.shape.loss ?? 0)) ms = 2 * ms + MIN_TIMEOUT_MS + (this.shape.roundTripMs ?? 0);
      if (ms === 0) return step();
      behind = [step];
      setTimeout(() => {
        const steps = behind;
        behind = undefined;
        for (const next of steps) next();
      }, ms);
    };
  }

  carry(pair, from, to, lane) {
    const inOrder = this.retransmitting();
    const pass = (size, step) => lane.send(size, () => inOrder(() => (pair.silent ? pair.held.push(step) : step())));
    const resume = () => {
      if (from.destroyed) return;
      if (lane.full || to.writableNeedDrain || pair.silent) setTimeout(resume, pair.silent ? 50 : 1).unref();
      else from.resume();
    };
    from.on('data', (chunk) => {
      const step = this.shape.bitsPerSecond ? Math.max(PACKET_BYTES, this.shape.bitsPerSecond / 8000) : chunk.length;
      for (let at = 0; at < chunk.length; at += step)
        pass(Math.min(step, chunk.length - at), () => to.write(chunk.subarray(at, at + step)));
      if (!lane.full && !to.writableNeedDrain && !pair.silent) return;
      from.pause();
      resume();
    });
    from.on('end', () => pass(0, () => to.end()));
    const closed = () =>
      pass(0, () => {
        to.destroySoon();
        this.pairs.delete(pair);
      });
    if (from.destroyed) closed();
    else from.on('close', closed);
  }

  close() {
    this.reset();
    this.server.close();
  }
}
