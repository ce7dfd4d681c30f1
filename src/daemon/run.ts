import { type SpawnOptions, spawn } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { attempt, causeOf, ignore } from '../errors';

const MAX_OUTPUT_CHARACTERS = 16 * 1024 * 1024;

export interface Outcome {
  ok: boolean;
  stdout: string;
  /** Also says why the program could not be started. */
  stderr: string;
}

export interface RunOptions extends Pick<SpawnOptions, 'cwd' | 'env' | 'signal' | 'killSignal' | 'detached' | 'argv0'> {
  input?: Buffer | string;
  /** May be Infinity. */
  timeoutMs?: number;
  /** Hears stderr as it comes. */
  onStderr?(text: string): void;
}

/** Runs a program to its end without a shell. Never rejects. */
export function run(
  program: string,
  args: string[],
  { input, timeoutMs = 10_000, onStderr = ignore, ...options }: RunOptions = {},
): Promise<Outcome> {
  return new Promise((done) => {
    const child = spawn(program, args, options);
    const output = { stdout: '', stderr: '' };
    let timer = Number.isFinite(timeoutMs) ? setTimeout(() => child.kill('SIGKILL'), timeoutMs) : undefined;
    const finish = (ok: boolean): void => {
      clearTimeout(timer);
      child.stdout.destroy();
      child.stderr.destroy();
      done({ ok, ...output });
    };
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text: string) => {
        if (output[name].length < MAX_OUTPUT_CHARACTERS) output[name] += text;
      });
    }
    child.stderr.on('data', onStderr);
    child.stdin.on('error', ignore).end(input);
    child.on('error', (error) => {
      output.stderr ||= `cannot run ${program}: ${causeOf(error)}`;
      finish(false);
    });
    // A program may leave a background process holding its output open, as xclip and many rc files do.
    child.on('exit', (code) => {
      clearTimeout(timer);
      timer = setTimeout(() => setImmediate(finish, code === 0), 100);
    });
    child.on('close', (code) => finish(code === 0));
  });
}

export function lastLine(text: string): string {
  return text.trim().split('\n').at(-1)?.trim() ?? '';
}

function isExecutable(path: string): boolean {
  return (
    attempt(() => {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    }) === true
  );
}

/** Finds a program as execvp would. */
export function which(program: string, path = process.env.PATH ?? '', cwd = '.'): string | undefined {
  const directories = program.includes('/') ? [''] : path.split(':').filter(Boolean);
  return directories.map((directory) => resolve(cwd, directory, program)).find(isExecutable);
}
