import { openSync, writeSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import { attempt, ignore } from '../errors';
import { keysIn } from '../screen/input';
import { printable } from './printable';

export const MAX_ANSWER_CHARACTERS = 4096;

/** A line as it is being typed. */
export class LineEditor {
  text = '';

  /** Returns how the line ended, if these keys end it. */
  type(keys: string): 'entered' | 'cancelled' | undefined {
    for (const key of keysIn(Buffer.from(keys))) {
      if (key === '\r' || key === '\n') return 'entered';
      if (key === '\x03' || key === '\x04') return 'cancelled';
      if (key === '\x7f' || key === '\b') this.text = [...this.text].slice(0, -1).join('');
      else if (key === '\x15') this.text = '';
      else if (key >= ' ' && this.text.length < MAX_ANSWER_CHARACTERS) this.text += key;
    }
    return undefined;
  }
}

/** The controlling terminal, which is there even when stdin and stdout are pipes. */
function openTerminal(): number | undefined {
  return attempt(() => openSync('/dev/tty', 'r+'));
}

let hasOne: boolean | undefined;

export function hasTerminal(): boolean {
  hasOne ??= openTerminal() !== undefined;
  return hasOne;
}

/** Asks on the terminal. Undefined if there is none or the question is withdrawn. Ctrl-C interrupts as usual. */
export function askOnTerminal(question: string, secret: boolean, signal?: AbortSignal): Promise<string | undefined> {
  const terminal = signal?.aborted ? undefined : openTerminal();
  if (terminal === undefined) return Promise.resolve(undefined);
  const input = new ReadStream(terminal).setRawMode(true).setEncoding('utf8');
  const show = (text: string): unknown => attempt(() => writeSync(terminal, text));
  const editor = new LineEditor();
  show(`\r\x1b[K${question.split(/\r?\n/).map(printable).join('\r\n')}`);
  return new Promise((resolve) => {
    const finish = (answer: string | undefined): void => {
      signal?.removeEventListener('abort', withdraw);
      show('\r\n');
      input.setRawMode(false).destroy();
      resolve(answer);
    };
    const withdraw = (): void => finish(undefined);
    signal?.addEventListener('abort', withdraw);
    input.on('error', ignore).once('end', withdraw);
    input.on('data', (keys: string) => {
      const shown = [...editor.text].length;
      const ending = editor.type(keys);
      if (!secret) show(`${'\b'.repeat(shown)}\x1b[K${editor.text}`);
      if (ending) finish(ending === 'entered' ? editor.text : undefined);
      if (keys.includes('\x03')) process.kill(process.pid, 'SIGINT');
    });
  });
}

export async function confirmOnTerminal(question: string): Promise<boolean> {
  return /^y(es)?$/i.test((await askOnTerminal(`${printable(question)} [y/N] `, false))?.trim() ?? '');
}
