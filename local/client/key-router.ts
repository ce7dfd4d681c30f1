import type { Settings } from '../../src/config/keys';
import type { DialedStream } from '../../src/stream/dialer';
import { detachKeyOf, escapeKeyOf } from '../../src/text/keys';
import type { Host } from '../core/host';
import { sendInput } from '../core/input';
import { keysOf } from './key-meanings';
import { type Escape, Keyboard, type Typed } from './keyboard';
import type { Notices } from './notices';
import { Pastes } from './pastes';
import type { Predictor } from './prediction/predictor';
import { withSessionSize } from './reserved-row';
import type { Switching } from './switching';
import { terminalSize } from './terminal';
import { HeldKeys, MAX_WAITING_BYTES } from './typing';

/** A terminal sends a whole sequence at once. After this long, what has come is all there is. */
const SEQUENCE_MS = 30;

/** What the router needs of its client. */
export interface KeyTakers {
  host: Host;
  settings: Settings;
  readOnly: boolean;
  notices: Notices;
  switching: Switching;
  stream(): DialedStream | undefined;
  predictor(): Predictor | undefined;
  inOutage(): boolean;
  wantsBracketedPaste(): boolean;
  obey(command: Escape): 'leaving' | undefined;
}

/** Sends what the user types where it belongs: to an escape, the board, a question, the session, or the held keys. */
export class KeyRouter {
  private readonly keyboard: Keyboard;
  private readonly pastes: Pastes;
  private readonly held = new HeldKeys();
  private sequenceTimer: NodeJS.Timeout | undefined;
  private closed = false;
  sawKeys = false;

  constructor(private readonly takers: KeyTakers) {
    const { host, settings, readOnly, notices, wantsBracketedPaste: bracketed } = takers;
    this.keyboard = new Keyboard(!settings.noEscape, detachKeyOf(settings.detachKey), escapeKeyOf(settings.escapeKey));
    this.pastes = new Pastes(
      settings.pasteFiles && !readOnly,
      (input) => this.type(input),
      async (pasted, dialogue) =>
        (await import('./uploads')).replacePaste(host, pasted, { notices, bracketed }, dialogue),
    );
  }

  get heldKeys(): number {
    return this.held.keys;
  }

  /** The stream, if keys may go into it now. */
  get liveStream(): DialedStream | undefined {
    const stream = this.takers.stream();
    return stream?.writable && !stream.closedByPeer && stream.outageSince === undefined ? stream : undefined;
  }

  read(chunk: Buffer): void {
    clearTimeout(this.sequenceTimer);
    this.take(this.keyboard.read(chunk));
    if (this.keyboard.holding) this.sequenceTimer = setTimeout(() => this.take(this.keyboard.flush()), SEQUENCE_MS);
    this.throttle();
  }

  /** Sends the held keys, if the link is back. */
  release(): void {
    const stream = this.liveStream;
    const held = this.held.bytes > 0;
    if (stream) sendInput(stream, this.held.take());
    if (held || !stream) this.takers.predictor()?.doubt();
  }

  /** Stops reading the terminal while too much waits, and starts again afterwards. */
  throttle(): void {
    const waiting = this.held.bytes + this.pastes.heldBytes + (this.takers.stream()?.writableLength ?? 0);
    if (waiting > MAX_WAITING_BYTES) process.stdin.pause();
    else if (!this.closed && !process.stdin.readableFlowing) process.stdin.resume();
  }

  /** What was typed since the last Enter never reached the session's line, so an escape may follow. */
  startLine(): void {
    this.keyboard.atLineStart = true;
  }

  pasteImage(): void {
    if (!this.takers.readOnly) void this.pastes.pasteImage();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.sequenceTimer);
    this.pastes.close();
  }

  private take(typed: Typed[]): void {
    const { obey, switching, notices } = this.takers;
    for (const piece of typed) {
      if (piece.kind === 'escape' && obey(piece.escape) === 'leaving') return;
      if (piece.kind !== 'input' || switching.takes(piece)) continue;
      if (notices.reconnection.asking) this.type(piece);
      else this.pastes.take(piece);
    }
  }

  private type(typed: Extract<Typed, { kind: 'input' }>): void {
    const { host, settings, readOnly, notices } = this.takers;
    const { reconnection, approvals, messages } = notices;
    const { text, keys } = typed;
    const bytes = keys === 0 && settings.statusBar ? withSessionSize(typed.bytes, terminalSize()) : typed.bytes;
    const stream = this.liveStream;
    if (keys > 0) approvals.typed(text, keys === 1 && bytes[0] === '\x1b' && keysOf(bytes)[0] === '\x1b');
    if (reconnection.asking) {
      reconnection.type(Buffer.from(text, 'latin1').toString());
    } else if (stream) {
      const send = (): void => sendInput(stream, Buffer.from(bytes, 'latin1'));
      const predictor = this.takers.predictor();
      if (keys > 0 && predictor) predictor.typed(bytes, send);
      else if (!readOnly) send();
      if (keys > 0 && !stream.connected) host.dialer.nudge(false);
    } else if (reconnection.refused && /[\r\n]/.test(text)) {
      host.dialer.nudge(true);
    } else {
      if (text === '\x03' && this.takers.inOutage()) {
        this.held.take();
        this.startLine();
      } else if (!readOnly) {
        this.held.hold(bytes, keys);
      }
      if (keys > 0) host.dialer.nudge(false);
      notices.refresh();
    }
    if (keys > 0) messages.dismissPanel();
    this.sawKeys ||= keys > 0;
  }
}
