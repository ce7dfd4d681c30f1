import { now } from '../clock';
import { printable, say } from '../text/printable';
import { askOnTerminal } from '../text/question';
import { formatBytes, formatDuration, plural, progressBar } from '../text/units';
import { fit } from '../text/width';
import { CONTENTS } from '../transfer/messages';
import { Report } from '../transfer/report';

const REDRAW_MS = 100;
/** The rate is taken over this long. */
const RATE_MS = 3000;

export function progressLine(
  report: Pick<Report, 'totals' | 'bytes' | 'reusedBytes' | 'files' | 'identical'>,
  bytesPerMs: number,
  cols: number,
): string {
  const { totals } = report;
  const done = report.bytes + report.reusedBytes;
  const rate = `${formatBytes(bytesPerMs * 1000)}/s`;
  if (!totals) return `${formatBytes(done)}  ${rate}`;
  const share = totals.bytes > 0 ? Math.min(1, done / totals.bytes) : 1;
  const left = bytesPerMs > 0 ? formatDuration((totals.bytes - done) / bytesPerMs + 999) : '?';
  const files = `${report.files + report.identical}/${plural(totals.files, 'file')}`;
  const facts = `${Math.floor(share * 100)}%  ${formatBytes(done)}/${formatBytes(totals.bytes)}  ${rate}  ${left} left  ${files}`;
  const width = Math.min(30, cols - facts.length - 4);
  return width < 5 ? facts : `${progressBar(share, width)} ${facts}`;
}

/** The line on stderr that shows a transfer. In a pipe it shows nothing but failures. */
export class Progress {
  private timer: NodeJS.Timeout | undefined;
  private samples: { at: number; bytes: number }[] = [];
  private startedAt = now();
  private quietUntil = 0;
  private asking = false;
  private replacesAll = false;
  report = this.newReport();
  /** What the transfer waits for, if it does. */
  waitingFor: string | undefined;

  /** With `quietMs`, a short transfer leaves the terminal to whatever reads its output. */
  constructor(
    readonly shown = process.stderr.isTTY === true,
    private readonly quietMs = 0,
  ) {}

  begin(): void {
    if (this.shown) this.timer ??= setInterval(() => this.draw(), REDRAW_MS);
  }

  /** Starts counting afresh, now that data can flow. */
  connected(): Report {
    this.erase();
    this.quietUntil = now() + this.quietMs;
    this.startedAt = now();
    this.samples = [];
    this.report = this.newReport();
    return this.report;
  }

  /** Keeps the line off the screen while something else has it. */
  async aside<T>(work: () => Promise<T>): Promise<T> {
    this.erase();
    this.asking = true;
    return work().finally(() => {
      this.asking = false;
    });
  }

  readonly confirmReplace = async (name: string): Promise<boolean> => {
    if (this.replacesAll) return true;
    const question = `hawser: ${printable(name)} exists and is different. Replace it? [y/N/all] `;
    const answer = (await this.aside(() => askOnTerminal(question, false)))?.trim() ?? '';
    this.replacesAll = /^a(ll)?$/i.test(answer);
    return this.replacesAll || /^y(es)?$/i.test(answer);
  };

  say(message: string): void {
    this.erase();
    say(message);
  }

  stop(): void {
    this.erase();
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** Prints the summary and returns the exit code. */
  conclude(verb: 'sent' | 'received' | 'copied'): number {
    this.stop();
    const { files, bytes, identical, reusedBytes, failures } = this.report;
    const seconds = (now() - this.startedAt) / 1000;
    const notes = [
      `${verb} ${plural(files, 'file')}, ${formatBytes(bytes)} in ${seconds.toFixed(1)}s (${formatBytes(bytes / seconds)}/s)`,
      identical > 0 && `${identical} identical`,
      reusedBytes > 0 && `${formatBytes(reusedBytes)} already there`,
      failures > 0 && `${failures} failed`,
    ];
    if (this.shown) say(notes.filter(Boolean).join(', '));
    return failures > 0 ? 1 : 0;
  }

  private newReport(): Report {
    return new Report(
      (name, text) => this.say(name === CONTENTS ? text : `${name}: ${text}`),
      (action, name) => {
        this.erase();
        process.stdout.write(`${action === 'delete' ? 'deleting ' : ''}${printable(name)}\n`);
      },
    );
  }

  private erase(): void {
    if (this.timer && !this.asking && now() >= this.quietUntil) process.stderr.write('\r\x1b[K');
  }

  private draw(): void {
    if (this.asking || now() < this.quietUntil) return;
    const latest = { at: now(), bytes: this.report.bytes };
    this.samples = [...this.samples.filter(({ at }) => latest.at - at < RATE_MS), latest];
    const oldest = this.samples[0] ?? latest;
    const cols = process.stderr.columns || 80;
    const waiting = this.waitingFor;
    const rate = (latest.bytes - oldest.bytes) / Math.max(1, latest.at - oldest.at);
    process.stderr.write(
      `\r${fit(waiting ? `waiting for ${waiting}` : progressLine(this.report, rate, cols), cols - 1)}\x1b[K`,
    );
  }
}
