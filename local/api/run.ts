import { constants } from 'node:os';
import { Readable } from 'node:stream';
import { codeOf, HawserError, ignore } from '../../src/errors';
import { readAll } from '../../src/stream/read-all';
import { quoteForAnyShell } from '../../src/text/quote';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { runCommand } from '../services/command';
import type * as api from './hawser';

const MAX_OUTPUT_BYTES = 64 * 1024 * 1024;

async function collect(
  output: Readable,
  take: ((bytes: Uint8Array) => unknown) | undefined,
  maxBytes: number,
): Promise<string> {
  if (take) {
    for await (const bytes of output) await take(bytes);
    return '';
  }
  const all = await readAll(output, maxBytes);
  if (!all)
    throw new HawserError(`the command wrote over ${maxBytes} bytes; take them with onStdout or onStderr`, 'too-large');
  return all.toString();
}

export async function run(
  laptop: Laptop,
  host: Host,
  words: string | string[],
  options: api.RunOptions,
): Promise<api.RunResult> {
  const { cwd, env, stdin = '', onStdout, onStderr, maxBytes = MAX_OUTPUT_BYTES } = options;
  const command = typeof words === 'string' ? words : words.map(quoteForAnyShell).join(' ');
  const running = await runCommand(laptop, host, { command, cwd, env });
  running.compressInput();
  const input = Readable.from(typeof stdin === 'string' || stdin instanceof Uint8Array ? [Buffer.from(stdin)] : stdin);
  const inputFailed = new Promise<never>((_, reject) => input.on('error', reject).pipe(running.stdin));
  // When the stream breaks, `ended` knows why, and an output only that it was cut.
  const orCause = async (error: unknown): Promise<never> =>
    Promise.reject(codeOf(error) === 'ERR_STREAM_PREMATURE_CLOSE' ? await running.ended.then(() => error) : error);
  const outputs = [
    collect(running.stdout, onStdout, maxBytes).catch(orCause),
    collect(running.stderr, onStderr, maxBytes).catch(orCause),
  ] as const;
  try {
    const [{ code, signal }, stdout, stderr] = await Promise.race([
      Promise.all([running.ended, ...outputs]),
      inputFailed,
    ]);
    const number = Object.entries(constants.signals).find(([name]) => name === signal)?.[1] ?? 0;
    return { exitCode: code ?? 128 + number, signal, stdout, stderr };
  } finally {
    input.destroy();
    await running.hangUp().catch(ignore);
  }
}
