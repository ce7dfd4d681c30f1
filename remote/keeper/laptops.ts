import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { now, sleep } from '../../src/clock';
import { HawserError, ignore } from '../../src/errors';
import { Mux } from '../../src/stream/mux';
import type { ResumableStream } from '../../src/stream/resumable';
import { splice } from '../../src/stream/splice';
import { call } from '../../src/wire/calls';
import { nextEvent, readBytes } from '../../src/wire/frames';
import * as laptop from '../../src/wire/laptop';
import type { Audience } from './audience';

/** How long a request waits for a client that has lost its connection. */
const SHORT_OUTAGE_MS = 10_000;
const FIRST_LENDER_MS = 30_000;
const AGENT_FAILURE = Buffer.of(0, 0, 0, 1, 5);
const MAX_AGENT_MESSAGE_BYTES = 256 * 1024;
const POLL_MS = 25;

interface ServicesStream {
  stream: ResumableStream;
  mux: Mux;
}

/** Answers each request as an agent that says no. To hang up instead would kill a client with SIGPIPE. */
async function refuseAll(socket: Socket): Promise<void> {
  for (let head = await readBytes(socket, 4); head; head = await readBytes(socket, 4)) {
    if (head.readUInt32BE() > MAX_AGENT_MESSAGE_BYTES || !(await readBytes(socket, head.readUInt32BE()))) break;
    if (!socket.write(AGENT_FAILURE)) await nextEvent(socket, 'drain');
  }
  socket.destroySoon();
}

/** The keeper's ways to the attached laptops. It only relays: each laptop decides what it will do. */
export class Laptops {
  private readonly byClient = new Map<string, ServicesStream>();
  private readonly awaySince = new WeakMap<object, number>();

  /** Laptops that lend their agent without a terminal, the latest first. */
  private lenders: ServicesStream[] = [];
  private lenderDueBy: number;

  constructor(
    private readonly audience: Audience,
    awaitsLender = false,
  ) {
    this.lenderDueBy = awaitsLender ? now() + FIRST_LENDER_MS : 0;
  }

  get lendAgent(): boolean {
    return this.lenders.some(({ stream }) => stream.connected);
  }

  addLender(stream: ResumableStream): void {
    const entry = { stream, mux: new Mux(stream, 'acceptor') };
    this.lenders.unshift(entry);
    this.lenderDueBy = 0;
    this.watch(stream);
    stream.once('close', () => {
      this.lenders = this.lenders.filter((other) => other !== entry);
    });
  }

  add(client: string, stream: ResumableStream): void {
    const entry = { stream, mux: new Mux(stream, 'acceptor') };
    this.byClient.set(client, entry);
    this.watch(stream);
    stream.once('close', () => this.byClient.get(client) === entry && this.byClient.delete(client));
  }

  /** Follows a stream's connection, to know how long it has been away. */
  watch(stream: ResumableStream): void {
    this.awaySince.set(stream, now());
    stream.on('wire', () => this.awaySince.set(stream, now()));
  }

  /** A channel to the client that last typed. */
  async open(signal?: AbortSignal): Promise<Duplex> {
    return (await this.active(signal)).mux.open();
  }

  /** With no client it fails at once; in a short outage it waits. */
  private async active(signal?: AbortSignal, orLender = false): Promise<ServicesStream> {
    while (!signal?.aborted) {
      const { terminals, awaitsStarter } = this.audience;
      const active = terminals.find((one) => one.connected);
      const found = this.byClient.get(active?.request.client ?? '');
      if (found?.stream.connected) return found;
      const lenders = orLender ? this.lenders : [];
      const lender = active || awaitsStarter ? undefined : lenders.find(({ stream }) => stream.connected);
      if (lender) return lender;
      const expected = awaitsStarter || (orLender && now() < this.lenderDueBy);
      if (!expected && ![...terminals, ...lenders].some(({ stream }) => this.changedLately(stream))) break;
      await sleep(POLL_MS);
    }
    throw new HawserError('no client is attached to this session', 'no-client');
  }

  /** Serves one connection to the session's SSH_AUTH_SOCK. */
  async relayAgent(socket: Socket): Promise<void> {
    socket.on('error', ignore);
    try {
      const { stream, mux } = await this.active(undefined, true);
      if (socket.destroyed) return;
      const channel = mux.open();
      // A program must not hang on a laptop that has gone to sleep, whichever others are attached.
      const deadline = setInterval(() => stream.connected || this.changedLately(stream) || socket.destroy(), 1000);
      socket.once('close', () => {
        clearInterval(deadline);
        if (!socket.readableEnded) channel.destroy();
      });
      await call(channel, laptop.agent, {});
      splice(socket, channel);
    } catch {
      await refuseAll(socket);
    }
  }

  private changedLately(stream: ResumableStream): boolean {
    return now() - (this.awaySince.get(stream) ?? 0) < SHORT_OUTAGE_MS;
  }
}
