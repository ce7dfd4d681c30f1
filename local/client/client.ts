import { deferred, now, sleep } from '../../src/clock';
import type { Settings } from '../../src/config/keys';
import { Interrupt } from '../../src/daemon/interrupt';
import { prepareForKeys } from '../../src/daemon/tiering';
import { ignore } from '../../src/errors';
import { presenterOf } from '../../src/host/presenter';
import { randomId } from '../../src/state/ids';
import type { DialedStream } from '../../src/stream/dialer';
import { GRACE_MS } from '../../src/stream/patience';
import { formatBytes, formatRoundTrip, plural } from '../../src/text/units';
import type { Found } from '../../src/wire/supervisor';
import { sizeFrame, TerminalFrame } from '../../src/wire/terminal';
import { type Ending, type EnterCall, Feed } from '../core/feed';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import type { Entry } from '../core/listing';
import type { Services } from '../services/services';
import { Display } from './display';
import { KeyRouter } from './key-router';
import { ESCAPES_HELP, type Escape, escapeHints } from './keyboard';
import { Notices } from './notices';
import { Predictor } from './prediction/predictor';
import type { Outage } from './reconnection';
import { rehearsePainting } from './rehearsal';
import { SessionPolicy } from './session-policy';
import { ShownReports } from './shown-reports';
import { describeHost } from './status';
import { Switching } from './switching';
import { enterRawMode, leaveRawMode, put, sessionSize, terminalSize } from './terminal';

/** The screen comes first. */
const NOTICES_AFTER_MS = 300;

export interface Attaching {
  enterCall: EnterCall;
  /** The session that this terminal was suspended from. It already has the history. */
  returning?: Found;
  force?: boolean;
  readOnly?: boolean;
  /** Set by `hawser airgap`: the session may use the laptop's internet, and these private destinations. */
  proxyAllow?: string[];
  /** Stays over the session until the first key. */
  greeting?: { text: string | undefined; shown(): void };
}

export type Parting =
  | Ending
  | { kind: 'detached' | 'suspended'; unsentKeys: number }
  | { kind: 'signal'; code: number }
  | { kind: 'switched'; to: Entry; unsentKeys: number };

/** One stretch of a terminal's being attached to a session. */
export class Client {
  private readonly id = randomId(8);
  private readonly host: Host;
  private readonly settings: Settings;
  private readonly switching: Switching;
  private readonly notices: Notices;
  private readonly sessionPolicy: SessionPolicy;
  private readonly feed: Feed;
  private readonly parting = deferred<Parting>();
  private readonly cleanUps: (() => void)[] = [];
  private display: Display | undefined;
  private predictor: Predictor | undefined;
  private services: Promise<Services> | undefined;
  /** Set between a stream that the keeper has forgotten and the next. */
  private streamlessSince: number | undefined;
  private left = false;
  readonly keys: KeyRouter;

  constructor(
    private readonly laptop: Laptop,
    given: Host,
    private readonly session: Attaching,
  ) {
    const presenter = presenterOf(() => (this.display ? this.notices.reconnection : given.presenter));
    const host = given.with({ resumeMode: 'hold', presenter });
    this.host = host;
    const settings = laptop.settings(host.name);
    this.settings = settings;
    this.notices = new Notices(host.name, escapeHints(settings), () => this.outage());
    this.switching = new Switching(laptop, host, session.readOnly === true, () => this.notices.refresh());
    this.keys = new KeyRouter({
      host,
      settings,
      readOnly: session.readOnly === true,
      notices: this.notices,
      switching: this.switching,
      stream: () => this.feed.stream,
      predictor: () => this.predictor,
      inOutage: () => this.outage() !== undefined,
      wantsBracketedPaste: () => this.display?.model.modes.has('?2004') === true,
      obey: (command) => this.obey(command),
    });
    this.sessionPolicy = new SessionPolicy(laptop, host.name, () => this.found.name, session.proxyAllow !== undefined);
    this.notices.onRefresh = () => this.holdOutput();
    const start = session.returning ? 'screen' : settings.noRedraw ? 'modes' : 'history';
    const role = session.readOnly ? 'watcher' : 'terminal';
    this.feed = new Feed(
      host,
      (wire, entry) => {
        setImmediate(rehearsePainting);
        return session.enterCall(wire, entry);
      },
      () => ({ role, start, force: session.force, size: sessionSize(settings.statusBar), client: this.id }),
      {
        opened: (stream, unconfirmedBytes) => this.opened(stream, unconfirmedBytes),
        output: (bytes) => this.display?.write(bytes),
        live: () => {
          if (!session.readOnly) this.services ??= this.startServices();
        },
        reached: (number) => this.predictor?.reached(number),
        gap: (bytes) => {
          this.predictor?.doubt();
          const text = `${formatBytes(bytes)} of output was skipped while this terminal was away`;
          this.display?.startOver(`[hawser: ${text}]`);
          this.notices.messages.notify(text);
        },
      },
    );
  }

  /** The session, once the terminal is in it. */
  get found(): Found {
    return this.feed.session ?? this.session.returning ?? { id: '', name: '', warnings: [] };
  }

  async run(): Promise<Parting> {
    if (this.session.returning) {
      // The link may be down, and the user must be able to see that and to leave.
      this.takeTerminal();
      this.loseStream(now());
    }
    this.feed.run().then(this.parting.resolve, this.parting.reject);
    try {
      return await this.parting.promise;
    } finally {
      this.left = true;
      const closing = this.feed.close(this.outage() ? 0 : GRACE_MS);
      for (const cleanUp of this.cleanUps.reverse()) cleanUp();
      await Promise.all([closing, this.services?.then((services) => services.close())]);
    }
  }

  private opened(stream: DialedStream, unconfirmedBytes: number): void {
    if (!this.display) {
      const { greeting } = this.session;
      this.takeTerminal();
      if (greeting?.text) this.notices.messages.panel([`hawser: ${greeting.text}`]);
      greeting?.shown();
    }
    if (unconfirmedBytes > 0) this.notices.messages.notify('the last keys before the outage may not have arrived');
    this.streamlessSince = undefined;
    stream.on('outage', () => this.review()).on('drain', () => this.review());
    stream.once('close', () => this.loseStream(stream.outageSince ?? now()));
    for (const warning of this.found.warnings.splice(0)) this.notices.messages.notify(warning);
    this.predictor?.begin();
    this.review();
  }

  private loseStream(since: number): void {
    this.streamlessSince = since;
    setTimeout(() => this.review(), GRACE_MS + 1).unref();
    if (!this.left) this.keys.throttle();
  }

  private listen<Args extends unknown[]>(
    emitter: NodeJS.EventEmitter,
    event: string,
    listener: (...args: Args) => void,
  ): void {
    emitter.on(event, listener);
    this.cleanUps.push(() => emitter.off(event, listener));
  }

  private takeTerminal(): void {
    enterRawMode();
    prepareForKeys();
    const clipboard = this.sessionPolicy.clipboardRule((text) => this.notices.messages.notify(text));
    const reports = new ShownReports();
    const display = new Display(put, terminalSize(), [clipboard, reports.rule], this.settings);
    if (!this.session.readOnly)
      this.predictor = new Predictor(this.settings.predict, display, () => this.keys.liveStream);
    const interrupt = new Interrupt();
    const restore = (): void => {
      this.notices.showOn(undefined);
      this.switching.close();
      this.predictor?.stop();
      this.predictor = undefined;
      this.display = undefined;
      display.close();
      put(reports.clearing);
      leaveRawMode();
      process.stdin.pause();
    };
    this.display = display;
    this.notices.showOn(display);
    this.cleanUps.push(
      restore,
      () => interrupt.dispose(),
      () => this.keys.close(),
      this.showOtherSessions(),
    );
    if (this.settings.statusBar) this.showStatusBar(display);
    void interrupt.exitCode.then((code) => this.parting.resolve({ kind: 'signal', code }));
    this.listen(process, 'exit', restore);
    this.listen(process, 'SIGTSTP', () => this.obey('suspend'));
    this.listen(process.stdin, 'data', (chunk: Buffer) => this.keys.read(chunk));
    this.listen(process.stdin, 'end', () => this.parting.resolve({ kind: 'signal', code: 129 }));
    // The signal also comes when only the pixels change, as with a new font size.
    this.listen(process, 'SIGWINCH', () => {
      display.resize(terminalSize());
      this.switching.resized();
      this.notices.refresh();
      const size = sessionSize(this.settings.statusBar, true);
      if (this.feed.stream?.writable) this.feed.stream.write(sizeFrame(TerminalFrame.resize, size));
      this.predictor?.doubt();
    });
  }

  /** Returns the function that stops it. Inside a session, the terminal around that one does this. */
  private showOtherSessions(): () => void {
    const stop = new AbortController();
    const start = async (): Promise<void> => {
      await sleep(NOTICES_AFTER_MS, stop.signal);
      if (stop.signal.aborted || process.env.HAWSER_SESSION) return;
      const notify = (text: string): void => this.notices.messages.notify(text);
      const toTerminal = (sequence: string): void => this.display?.interject(sequence);
      await (await import('./session-notices')).showNotices(this.laptop, { notify, toTerminal }, stop.signal);
    };
    start().catch(ignore);
    return () => stop.abort();
  }

  private showStatusBar(display: Display): void {
    const { StatusBar }: typeof import('./status-bar') = require('./status-bar');
    const bar = new StatusBar(display, {
      laptop: this.laptop,
      host: this.host,
      session: () => this.found,
      roundTripMs: () => this.feed.stream?.roundTripMs,
      outageSince: () => this.outage()?.since,
    });
    bar.run().catch(this.parting.reject);
    this.cleanUps.push(() => bar.stop());
  }

  private async startServices(): Promise<Services> {
    // The screen comes first.
    await new Promise(setImmediate);
    const { Services } = await import('../services/services');
    const user = {
      notify: (text: string) => this.notices.messages.notify(text),
      approve: (text: string, withdrawn: AbortSignal) => this.notices.approvals.request(text, withdrawn),
      toTerminal: (sequence: string) => this.display?.interject(sequence),
    };
    const services = new Services(
      this.laptop,
      this.host.underWay,
      { id: this.found.id, client: this.id, proxyAllow: this.session.proxyAllow },
      user,
      this.sessionPolicy.policy,
    );
    if (!this.left) services.start();
    return services;
  }

  private outage(): Outage | undefined {
    const streamless = this.streamlessSince !== undefined && now() - this.streamlessSince > GRACE_MS;
    const since = streamless ? this.streamlessSince : this.feed.stream?.outageSince;
    return since === undefined ? undefined : { since, heldKeys: this.keys.heldKeys };
  }

  private review(): void {
    if (this.left) return;
    this.keys.release();
    this.notices.refresh();
    this.keys.throttle();
  }

  private holdOutput(): void {
    const { stream } = this.feed;
    if ((this.notices.approvals.holdsOutput || this.display?.covered) && !this.left) stream?.pause();
    else if (stream?.isPaused()) stream.resume();
  }

  private obey(command: Escape): 'leaving' | undefined {
    if (command === 'detach' || command === 'suspend') {
      this.parting.resolve({ kind: command === 'detach' ? 'detached' : 'suspended', unsentKeys: this.keys.heldKeys });
      return 'leaving';
    }
    if (command === 'help') this.notices.messages.panel(ESCAPES_HELP);
    else if (command === 'allow') this.allow();
    else if (command === 'image') this.keys.pasteImage();
    else if (command === 'switch') this.offerSessions().catch(this.parting.reject);
    else if (command === 'status') void this.showStatus();
    else this.host.dialer.nudge(true);
    return undefined;
  }

  private async offerSessions(): Promise<void> {
    const to = this.display && (await this.switching.choose(this.display, this.found.id));
    this.keys.startLine();
    if (to && to.session.id !== this.found.id)
      this.parting.resolve({ kind: 'switched', to, unsentKeys: this.keys.heldKeys });
  }

  private allow(): void {
    const refusal = this.notices.approvals.allow();
    if (refusal) this.notices.messages.notify(refusal);
  }

  private async showStatus(): Promise<void> {
    const { stream } = this.feed;
    const { transport, forwards } = await describeHost(this.laptop, this.host);
    const all = [...((await this.services)?.forwards ?? []), ...forwards];
    const { cause } = this.notices.reconnection;
    const state = this.outage() ? `reconnecting${cause && `: ${cause}`}` : 'connected';
    const facts = [
      state,
      transport,
      `round trip ${formatRoundTrip(stream?.roundTripMs ?? 0)}`,
      this.session.readOnly && 'read-only',
      `agent ${(await (await this.services)?.lendsAgent()) ? 'on' : 'off'}`,
    ];
    this.notices.messages.panel([
      `hawser: ${this.host.name}:${this.found.name} | ${facts.filter(Boolean).join(' | ')}`,
      ...(all.length > 0 ? [`${plural(all.length, 'forward')}:`, ...all.map((text) => `  ${text}`)] : ['no forwards']),
    ]);
  }
}
