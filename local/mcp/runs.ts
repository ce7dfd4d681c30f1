// Commands that may outlast the call that started them.
import { constants } from 'node:os';
import { abortable } from '../../src/abort';
import { within } from '../../src/clock';
import { HawserError, ignore } from '../../src/errors';
import { randomId } from '../../src/state/ids';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import type { Running } from '../core/run';
import { runCommand } from '../services/command';
import { BoundedText } from './bounded';

export const MAX_RUNS = 64;
const HANG_UP_MS = 2000;

export interface RunAnswer {
  /** Null while it runs, and after it was cancelled. */
  exitCode: number | null;
  stdout: string;
  stderr: string;
  id?: string;
  note?: string;
}

class Run {
  private readonly stdout = new BoundedText();
  private readonly stderr = new BoundedText();
  private readonly stopped = new AbortController();
  private running: Running | undefined;
  readonly exitCode: Promise<number>;

  constructor(
    laptop: Laptop,
    readonly host: Host,
    command: { command: string; cwd?: string },
    stdin: string,
  ) {
    this.exitCode = runCommand(laptop, host.with({ signal: this.stopped.signal }), command).then(async (running) => {
      this.running = running;
      running.compressInput();
      running.stdin.on('error', ignore).end(stdin);
      running.stdout.setEncoding('utf8').on('data', (text: string) => this.stdout.add(text));
      running.stderr.setEncoding('utf8').on('data', (text: string) => this.stderr.add(text));
      const { code, signal } = await running.ended;
      return code ?? 128 + (Object.entries(constants.signals).find(([name]) => name === signal)?.[1] ?? 0);
    });
    this.exitCode.catch(ignore);
  }

  get waitsForHost(): boolean {
    return this.running?.inOutage() ?? true;
  }

  output(): Pick<RunAnswer, 'stdout' | 'stderr'> {
    return { stdout: this.stdout.take(), stderr: this.stderr.take() };
  }

  /** In an outage the command is hung up when the link is back. */
  async hangUp(): Promise<void> {
    if (this.running) await within(HANG_UP_MS, this.running.hangUp().catch(ignore));
    else this.stopped.abort();
  }
}

export class Runs {
  private readonly all = new Map<string, Run>();

  constructor(private readonly laptop: Laptop) {}

  /** A call that is cancelled takes its command with it, since nobody has the id. */
  async start(
    host: Host,
    { stdin = '', ...command }: { command: string; cwd?: string; stdin?: string },
    ms: number,
    signal: AbortSignal,
  ): Promise<RunAnswer> {
    if (this.all.size >= MAX_RUNS)
      throw new HawserError(
        `${MAX_RUNS} runs are uncollected; collect or cancel some of ${[...this.all.keys()].join(', ')}`,
      );
    const id = randomId(4);
    this.all.set(id, new Run(this.laptop, host, command, stdin));
    try {
      return await this.collect(id, ms, signal);
    } finally {
      if (signal.aborted && this.all.has(id)) await this.cancel(id);
    }
  }

  /** Gives the output since the last answer. A call that is cancelled takes none. */
  async collect(id: string, ms: number, signal: AbortSignal): Promise<RunAnswer> {
    const run = this.find(id);
    const exitCode = await abortable([signal], () => within(ms, run.exitCode)).catch((error) => {
      if (signal.aborted) throw error;
      const { stdout, stderr } = run.output();
      this.all.delete(id);
      if (error instanceof Error && stdout + stderr) error.message += `\nIts output until then:\n${stdout}${stderr}`;
      throw error;
    });
    if (exitCode !== undefined) {
      this.all.delete(id);
      return { exitCode, ...run.output() };
    }
    const state = run.waitsForHost ? `It waits for the connection to ${run.host.name}` : 'It is still running';
    return { exitCode: null, ...run.output(), id, note: `${state}. Call collect with this id for the rest.` };
  }

  async cancel(id: string): Promise<RunAnswer> {
    const run = this.find(id);
    this.all.delete(id);
    const exitCode = await within(0, run.exitCode).catch(() => undefined);
    await run.hangUp();
    return { exitCode: exitCode ?? null, ...run.output(), ...(exitCode === undefined && { note: 'It was hung up.' }) };
  }

  async close(): Promise<void> {
    await Promise.all([...this.all.keys()].map((id) => this.cancel(id)));
  }

  private find(id: string): Run {
    const run = this.all.get(id);
    if (!run) throw new HawserError(`there is no run ${id}; it may have been collected to its end already`);
    return run;
  }
}
