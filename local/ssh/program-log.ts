import { stripVTControlCharacters } from 'node:util';
import { ignore } from '../../src/errors';

const MAX_CHARACTERS = 8192;
/** After this long, half a line is all that is coming, and a complaint was not the program's last word. */
const SETTLE_MS = 300;
/** What `ssh -v` adds to ssh's usual words, besides its `debug1:` lines. */
const VERBOSE =
  /^(debug\d: |OpenSSH_\S+.*(SSL|LC) |Authenticated (to|using) |Transferred: |Bytes per second: |Killed by signal)/;

/**
 * The stderr of ssh or of a user's command, in lines. ssh ends its own messages with CR LF. Those are held back for
 * a moment, because if it then exits they become hawser's error, and need not be shown twice.
 */
export class ProgramLog {
  private unfinished = '';
  private held: string[] = [];
  private kept = '';
  private timer: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly onLine: (line: string, fromSsh: boolean) => void = ignore,
    private readonly onVerbose: (line: string) => void = ignore,
  ) {}

  /** The latest lines, without the verbose ones. */
  get text(): string {
    return this.kept + (VERBOSE.test(this.unfinished) ? '' : this.unfinished);
  }

  write(text: string): void {
    this.unfinished += text;
    for (;;) {
      // One debug message may have several lines, as those of Kerberos do.
      const ending = /^debug\d: /.test(this.unfinished) ? /\r\n/ : /\r?\n|\r(?=[^\n])|(?=debug\d: )/;
      const found = ending.exec(this.unfinished);
      if (!found) break;
      this.take(this.unfinished.slice(0, found.index), found[0] === '\r\n');
      this.unfinished = this.unfinished.slice(found.index + found[0].length);
    }
    this.unfinished = this.unfinished.slice(-MAX_CHARACTERS);
    if (this.unfinished || this.held.length > 0) this.timer ??= setTimeout(() => this.flush(), SETTLE_MS).unref();
  }

  /** Passes on all that waits, because the program has gone on. */
  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.ended) return;
    this.release();
    if (VERBOSE.test(this.unfinished)) return;
    this.take(this.unfinished, false);
    this.unfinished = '';
  }

  end(): void {
    this.ended = true;
  }

  private release(): void {
    for (const line of this.held.splice(0)) this.onLine(line, true);
  }

  private take(written: string, fromSsh: boolean): void {
    const line = stripVTControlCharacters(written).trimEnd();
    if (!line) return;
    if (VERBOSE.test(line)) {
      if (line.startsWith('Authenticated')) this.release();
      this.onVerbose(line);
      return;
    }
    this.kept = `${this.kept}${line}\n`.slice(-MAX_CHARACTERS);
    if (fromSsh) {
      this.held = [...this.held.slice(-99), line];
    } else {
      if (!this.ended) this.release();
      this.onLine(line, false);
    }
  }
}
