import { appendFileSync, renameSync, statSync } from 'node:fs';
import { attempt } from '../errors';
import { printable } from '../text/printable';

export const LOG_LEVELS = ['off', 'error', 'warn', 'info', 'debug', 'trace'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
/** A full log becomes `NAME.1` and replaces the one before it. */
export const MAX_LOG_BYTES = 1024 * 1024;
const MAX_LINE_CHARACTERS = 1000;

/** A bounded log that never fails its caller. Callers pass no keystrokes, output or secrets. */
export class Log {
  constructor(
    private readonly path: () => string,
    private readonly level: LogLevel = 'info',
  ) {}

  error(message: string): void {
    this.write('error', message);
  }

  warn(message: string): void {
    this.write('warn', message);
  }

  info(message: string): void {
    this.write('info', message);
  }

  debug(message: string): void {
    this.write('debug', message);
  }

  private write(level: LogLevel, message: string): void {
    if (LOG_LEVELS.indexOf(level) > LOG_LEVELS.indexOf(this.level)) return;
    attempt(() => {
      const path = this.path();
      if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES) renameSync(path, `${path}.1`);
      const text = printable(message.slice(0, MAX_LINE_CHARACTERS));
      appendFileSync(path, `${new Date().toISOString()} ${process.pid} ${level} ${text}\n`, { mode: 0o600 });
    });
  }
}
