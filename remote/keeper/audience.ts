import type { Socket } from 'node:net';
import { now } from '../../src/clock';
import { prepareForKeys } from '../../src/daemon/tiering';
import { ignore } from '../../src/errors';
import type { Query } from '../../src/screen/screen';
import type { ResumableStream } from '../../src/stream/resumable';
import { numberAt, numbersFrame, onFrames } from '../../src/wire/frames';
import { decodeSize, type Size, TerminalFrame } from '../../src/wire/terminal';
import { Answers } from './answers';
import { Attachment, type AttachRequest } from './attachment';
import { Checkpoints } from './checkpoints';
import type { Input } from './input';
import type { Output } from './output';
import { Subscriber } from './subscriber';
import type { Viewer } from './viewer';
import { Window } from './window';

/** How long a new program's output waits for the client that started it. */
const STARTER_MS = 20_000;
const RECHECK_MS = 100;
const MIN_BATCH_BYTES = 4096;

export interface ProgramControl {
  setPaused(paused: boolean): void;
  resize(size: Size): void;
}

/** Everyone who follows a session: who is fed, who may slow the program, and whose size and answers count. */
export class Audience {
  private readonly viewers = new Set<Viewer>();
  private readonly answers: Answers;
  private readonly window: Window;
  private recheck: NodeJS.Timeout | undefined;
  private starterTimer: NodeJS.Timeout | undefined;
  private exitCode: number | undefined;
  private attachedAtEnd: Attachment[] = [];
  /** Clients that may type, the one that last did first. */
  terminals: Attachment[] = [];
  /** Called when a client comes, goes, or loses or regains its connection. */
  onChange: () => void = ignore;
  /** Called when a client has been shown the end. `watched` means a terminal that was attached when it came. */
  onEndSeen: (watched: boolean) => void = ignore;

  constructor(
    private readonly output: Output,
    private readonly input: Input,
    private readonly program: ProgramControl,
  ) {
    const answer = (bytes: Buffer): void => input.answer(bytes);
    this.answers = new Answers(output.screen, answer);
    this.window = new Window(output.screen, (size) => program.resize(size), answer);
    output.onSequence = (sequence) => this.window.watch(sequence);
  }

  get awaitsStarter(): boolean {
    return this.starterTimer !== undefined;
  }

  /** Attached clients that are connected right now. */
  get clients(): number {
    return [...this.viewers].filter((viewer) => viewer.blocks && viewer.connected).length;
  }

  /** Whether any client has yet to be shown the end. */
  get hasClientsToTell(): boolean {
    return [...this.viewers].some((viewer) => viewer instanceof Attachment && !viewer.sawExit);
  }

  /** The sessions in which clients say that they show this one. */
  get shownIn(): string[] {
    return [...this.viewers].flatMap((viewer) => (viewer instanceof Attachment && viewer.request.shownIn) || []);
  }

  awaitStarter(): void {
    this.starterTimer = setTimeout(() => this.release(), STARTER_MS);
    this.update();
  }

  /** Lets the program go on without the client that started it. */
  release(): void {
    clearTimeout(this.starterTimer);
    this.starterTimer = undefined;
    this.changed();
  }

  show(queries: readonly Query[]): void {
    if (queries.length > 0) this.answers.assign(queries, this.respondent, now());
    this.update();
  }

  end(exitCode: number): void {
    this.exitCode = exitCode;
    this.attachedAtEnd = [...this.terminals];
    this.update();
  }

  /** For a client that is no terminal, and has no pixels of its own. */
  resize(size: Size): void {
    this.setSize(this.window.inCells(size));
  }

  tellName(name: string): void {
    for (const viewer of this.viewers) if (viewer instanceof Attachment) viewer.tellName(name);
  }

  subscribe(socket: Socket): void {
    this.output.publish();
    const subscriber = new Subscriber(socket, this.output, this.answers);
    socket.on('drain', () => {
      subscriber.progressed();
      this.update();
    });
    socket.once('close', () => this.remove(subscriber));
    this.viewers.add(subscriber);
    this.changed();
  }

  attach(stream: ResumableStream, request: AttachRequest): void {
    if (request.role === 'typist') {
      onFrames(stream, (type, bytes) => type === TerminalFrame.input && this.type(stream, bytes), TerminalFrame.input);
      return;
    }
    if (request.force) this.displaceAll();
    this.output.publish();
    const attachment = new Attachment(stream, request, this.output, this.answers);
    this.viewers.add(attachment);
    const resized = request.size !== undefined && !this.window.has(request.size);
    if (request.role === 'terminal') this.activate(attachment);
    attachment.onPainted = () => this.completePainting(attachment);
    if (request.role === 'terminal' && !resized && typeof request.start === 'string') this.window.report();
    attachment.begin();
    this.listenTo(attachment);
    if (request.role === 'terminal') this.release();
    else this.changed();
  }

  /** What the model has not kept, only the program can draw again. */
  private completePainting({ mayType }: Attachment): void {
    const { inexact, onAlternateScreen } = this.output.screen.emulator;
    if (inexact && onAlternateScreen && mayType && this.exitCode === undefined) this.window.askToRedraw();
  }

  private listenTo(attachment: Attachment): void {
    const { stream } = attachment;
    let acked = stream.acked;
    let sawExit = false;
    stream.on('progress', () => {
      if (stream.acked > acked) attachment.progressed();
      acked = stream.acked;
      if (attachment.blocks) this.output.alerts.seenUpTo(attachment.confirmed);
      if (attachment.sawExit && !sawExit) this.onEndSeen(this.attachedAtEnd.includes(attachment));
      sawExit = attachment.sawExit;
      if (stream.closedByPeer) this.remove(attachment);
      else this.update();
    });
    stream.on('wire', () => this.changed()).once('close', () => this.remove(attachment));
    const checkpoints = new Checkpoints(this.input, (number) => {
      this.output.publish();
      if (attachment.behind) return false;
      // A client leaves at the exit frame, and with anything unconfirmed after it would not count as having seen it.
      if (stream.writable && !attachment.toldExit) stream.write(numbersFrame(TerminalFrame.reached, number));
      return true;
    });
    stream.once('close', () => checkpoints.close());
    const onFrame = (type: number, payload: Buffer): void => {
      if (type === TerminalFrame.input && attachment.mayType) {
        const { bytes, typed } = this.answers.filter(attachment, payload, attachment === this.respondent);
        if (typed && this.viewers.has(attachment)) this.activate(attachment);
        this.type(stream, bytes);
        if (typed) prepareForKeys();
      } else if (type === TerminalFrame.checkpoint) {
        checkpoints.add(numberAt(payload, 0));
      } else if (type === TerminalFrame.resize) {
        attachment.size = decodeSize(payload);
        if (attachment === this.terminals[0]) this.setSize(attachment.size);
      }
    };
    onFrames(stream, onFrame, TerminalFrame.input);
  }

  private type(source: ResumableStream, bytes: Buffer): void {
    if (this.input.write(bytes) || source.isPaused()) return;
    source.pause();
    this.input.once('drain', () => source.resume());
  }

  private activate(terminal: Attachment): void {
    if (this.terminals[0] !== terminal)
      this.terminals = [terminal, ...this.terminals.filter((one) => one !== terminal)];
    if (terminal.size) this.setSize(terminal.size);
  }

  private setSize(size: Size): void {
    if (this.exitCode !== undefined || this.window.has(size)) return;
    this.output.publish();
    this.window.resize(size);
    for (const viewer of this.viewers) if (viewer instanceof Attachment) viewer.tellSize();
  }

  displaceAll(why?: 'detached'): void {
    for (const viewer of [...this.viewers]) {
      if (!(viewer instanceof Attachment && viewer.blocks)) continue;
      viewer.displace(why);
      this.remove(viewer);
    }
  }

  private remove(viewer: Viewer): void {
    if (!this.viewers.delete(viewer)) return;
    const wasActive = viewer === this.terminals[0];
    this.terminals = this.terminals.filter((one) => one !== viewer);
    const next = this.terminals.find((one) => one.connected);
    if (wasActive && next) this.activate(next);
    this.changed();
    this.answers.forget(viewer);
  }

  /** The terminal that gets the next query. */
  private get respondent(): Attachment | undefined {
    return this.terminals.find((one) => this.canAnswer(one));
  }

  private canAnswer(client: object): boolean {
    return this.terminals.some((one) => one === client && one.connected && !one.stalled(now()));
  }

  private changed(): void {
    this.update();
    this.onChange();
  }

  /** Feeds everyone, and holds the program back exactly while a client that keeps up is behind. */
  private update(): void {
    const time = now();
    let paused = this.awaitsStarter;
    let room = Number.POSITIVE_INFINITY;
    for (const viewer of this.viewers) {
      viewer.feed(this.exitCode);
      if (!viewer.blocks || viewer.stalled(time)) continue;
      paused ||= viewer.behind;
      room = Math.min(room, viewer.room);
    }
    this.output.batchBytes = Math.max(MIN_BATCH_BYTES, room);
    this.program.setPaused(paused);
    if (this.answers.waiting) this.answers.review(time, (owner) => this.canAnswer(owner));
    if (!paused && !this.answers.waiting) return;
    this.recheck ??= setTimeout(() => {
      this.recheck = undefined;
      this.update();
    }, RECHECK_MS);
  }
}
