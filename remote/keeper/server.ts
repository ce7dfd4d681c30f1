import type { Socket } from 'node:net';
import { HawserError, ignore } from '../../src/errors';
import { captureLines } from '../../src/screen/capture';
import { Acceptor } from '../../src/stream/acceptor';
import { splice } from '../../src/stream/splice';
import { type Route, route, serve, streamRoute } from '../../src/wire/calls';
import { type Frame, nextEvent } from '../../src/wire/frames';
import * as keeper from '../../src/wire/keeper';
import { sessionNotices } from '../../src/wire/report';
import type { SessionStatus } from '../../src/wire/session';
import { decodeSize, isState, statusReplyFrame, TerminalFrame } from '../../src/wire/terminal';
import type { Laptops } from './laptops';
import { sessionsShowing } from './nesting';
import type { Session, Wanted } from './session';

const CAPABILITIES = ['services'];
/** Each client has up to two streams. */
const STREAM_LIMITS = { streams: 256, parked: 32 };

/** Answers the keeper's public socket: base frames from anyone, and hawser's own calls. */
export class KeeperServer {
  private readonly acceptor = new Acceptor(STREAM_LIMITS);
  private readonly routes: Route[];

  constructor(
    private readonly session: Session,
    private readonly laptops: Laptops,
    private readonly onDismiss: () => void,
  ) {
    this.routes = [this.acceptor.abandonRoute, ...this.streamRoutes(), ...this.controlRoutes()];
  }

  async accept(socket: Socket): Promise<void> {
    let subscribed = false;
    const silent = await serve(socket, this.routes, (frame) => {
      if (frame.type !== TerminalFrame.subscribe) return this.onBaseFrame(socket, frame);
      if (!subscribed) this.session.audience.subscribe(socket);
      subscribed = true;
    });
    if (!silent) return;
    // A subscriber may close only its sending side. An empty write tells that from one that has left.
    if (subscribed) socket.write('');
    else socket.destroySoon();
  }

  private async onBaseFrame(socket: Socket, { type, payload }: Frame): Promise<void> {
    const { session } = this;
    if (type === TerminalFrame.input) {
      if (!session.input.write(payload)) await new Promise((resolve) => session.input.once('drain', resolve));
    } else if (type === TerminalFrame.resize) {
      session.audience.resize(decodeSize(payload));
    } else if (type === TerminalFrame.kill) {
      void session.kill();
    } else if (type === TerminalFrame.status) {
      const status = session.status();
      const reply = statusReplyFrame({ ...status, state: isState(status.state) ? status.state : 'dead' });
      if (socket.writable && !socket.write(reply)) await nextEvent(socket, 'drain');
    }
  }

  private streamRoutes(): Route[] {
    const { session, laptops, acceptor } = this;
    return [
      streamRoute(keeper.attach, (request, accept) => {
        const typist = request.role === 'typist';
        if (typist && !request.resume && !session.status().alive) throw new HawserError('the session has ended');
        if (typist) session.usedByScript();
        if (typist) session.output.publish();
        const modes = typist ? session.output.screen.emulator.modes : undefined;
        const reply = {
          capabilities: CAPABILITIES,
          bracketedPaste: modes?.has('?2004'),
          cursorKeys: modes?.has('?1'),
        };
        acceptor.take(
          request,
          () => accept(reply),
          (stream) => {
            laptops.watch(stream);
            session.audience.attach(stream, request);
          },
        );
      }),
      streamRoute(keeper.services, (request, accept) => {
        acceptor.take(
          request,
          () => accept({}),
          (stream) => laptops.add(request.client, stream),
        );
      }),
      streamRoute(keeper.lendAgent, (request, accept) => {
        if (!session.status().alive) throw new HawserError('the session has ended', 'unknown-session');
        acceptor.take(
          request,
          () => accept({}),
          (stream) => {
            const left = new AbortController();
            stream.once('close', () => left.abort());
            laptops.addLender(stream);
            session.until({}, left.signal).then(() => stream.close(0), ignore);
          },
        );
      }),
      streamRoute(keeper.laptop, async (_, accept, { signal }) => {
        const channel = await laptops.open(signal);
        splice(accept({}), channel);
      }),
      streamRoute(keeper.capture, ({ lines, ansi, preview }, accept) => {
        session.output.publish();
        if (!preview) session.usedByScript();
        const all = captureLines(session.output.screen.emulator, ansi);
        const text = Buffer.from(
          all
            .slice(Math.max(0, all.length - (lines ?? all.length)))
            .map((line) => `${line}\n`)
            .join(''),
        );
        const socket = accept({ bytes: text.length });
        socket.resume().end(text);
      }),
    ];
  }

  private async wait(wanted: Wanted, signal: AbortSignal): Promise<SessionStatus> {
    this.session.usedByScript();
    const status = await this.session.until(wanted, signal);
    this.session.usedByScript();
    return status;
  }

  private controlRoutes(): Route[] {
    const { session } = this;
    return [
      route(keeper.status, () => ({ ...session.status(), agentLent: this.laptops.lendAgent })),
      route(keeper.wait, (wanted, { signal }) => this.wait(wanted, signal)),
      route(keeper.waitForReport, (wanted, { signal }) => this.wait(wanted, signal)),
      route(sessionNotices, () => ({ notices: session.notices() })),
      route(keeper.shownIn, async ({ known }) => ({
        ids: await sessionsShowing(session.status(), session.audience.shownIn, known),
      })),
      route(keeper.detach, () => {
        session.audience.displaceAll('detached');
        return {};
      }),
      route(keeper.lastLines, ({ lines }) => {
        session.output.publish();
        return { offset: session.output.ring.startOfLastLines(lines) };
      }),
      route(keeper.rename, ({ name }) => {
        session.rename(name);
        return {};
      }),
      route(keeper.dismiss, () => {
        if (!session.status().alive) this.onDismiss();
        return {};
      }),
      route(keeper.kill, async () => {
        await session.kill();
        return { awaited: session.audience.hasClientsToTell };
      }),
    ];
  }
}
