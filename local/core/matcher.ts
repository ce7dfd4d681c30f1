import { createContext, runInContext } from 'node:vm';
import { codeOf, HawserError } from '../../src/errors';
import { captureLines } from '../../src/screen/capture';
import { Screen } from '../../src/screen/screen';
import { CSI } from '../../src/screen/sequences';
import { DEFAULT_SIZE, type Size } from '../../src/wire/terminal';

export const MAX_MATCH_MS = 5000;
const HISTORY_LINES = 20_000;
/** Output is searched at least this often, so that no line leaves the history unseen. */
const SEARCH_BYTES = 16 * 1024;

/**
 * Looks for a pattern in a session's rendered text. It runs on the laptop, on a screen model of its own,
 * so no pattern can cost a keeper anything.
 */
export class Matcher {
  private screen = new Screen(DEFAULT_SIZE, HISTORY_LINES);
  private readonly context: { pattern: RegExp; text: string };
  private unsearchedBytes = 0;
  /** The line that matched. */
  found: string | undefined;

  constructor(
    pattern: RegExp,
    private readonly budgetMs = MAX_MATCH_MS,
  ) {
    this.context = { pattern, text: '' };
    createContext(this.context);
  }

  write(output: Buffer): void {
    for (let at = 0; at < output.length && this.found === undefined; at += SEARCH_BYTES) {
      const piece = output.subarray(at, at + SEARCH_BYTES);
      if (this.unsearchedBytes + piece.length > SEARCH_BYTES) this.search();
      this.screen.write(piece);
      this.unsearchedBytes += piece.length;
    }
  }

  resize(size: Size): void {
    this.screen.resize(size);
  }

  /** Forgets all text so far, and keeps cursor and modes. */
  forget(): void {
    this.screen.emulator.feed(Buffer.from(`${CSI}2J${CSI}3J`));
    this.found = undefined;
  }

  /** The next output draws the session from scratch. */
  restart(): void {
    this.search();
    this.screen = new Screen(this.screen.size, HISTORY_LINES);
  }

  search(): void {
    if (this.found !== undefined) return;
    const { emulator } = this.screen;
    const text = captureLines(emulator).join('\n');
    this.unsearchedBytes = 0;
    emulator.feed(Buffer.from(`${CSI}3J`));
    this.context.text = text;
    try {
      const index: number = runInContext('text.search(pattern)', this.context, {
        timeout: Math.max(1, Math.round(this.budgetMs)),
      });
      if (index >= 0) this.found = text.slice(text.lastIndexOf('\n', index - 1) + 1).split('\n')[0];
    } catch (error) {
      if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
      throw new HawserError('the pattern takes too long to match; simplify it', 'slow-pattern');
    }
  }
}
