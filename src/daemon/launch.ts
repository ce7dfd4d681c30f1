import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { within } from '../clock';
import { causeOf, codeOf, HawserError, ignore } from '../errors';
import { bundleDir } from '../state/build';
import { parseJson } from '../wire/json';
import { StartReport } from './orders';

export type DaemonName = 'tunnel' | 'supervisor' | 'keeper' | 'courier' | 'background';

/** Each thread that compiles keeps some 3 MB for good, and V8 would have four. */
const ONE_COMPILER = '--v8-pool-size=1';
const BULK_HEAP = ['--max-semi-space-size=4', '--initial-old-space-size=32', '--single-threaded-gc', ONE_COMPILER];
/** A keeper is idle nearly all its life and there are many, so it trades peak speed for a small heap. */
const NODE_FLAGS: Record<DaemonName, string[]> = {
  keeper: ['--max-semi-space-size=1', ONE_COMPILER, '--expose-gc'],
  supervisor: ['--max-semi-space-size=2'],
  tunnel: BULK_HEAP,
  courier: BULK_HEAP,
  background: ['--max-semi-space-size=1'],
};
/** How Node exits when it does not know a flag. */
const BAD_OPTION = 9;
const START_MS = 30_000;

export interface Launch {
  /** Passed on stdin, because it may hold secrets. */
  orders: unknown;
  bundle?: string;
  cwd?: string;
  /** A command that runs the daemon, such as systemd-run. */
  wrapper?: string[];
}

/** The environment without what ties a process to one session, or would slow or break a daemon's Node. */
export function daemonEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^(HAWSER_S(OCK|ESSION)|NODE_OPTIONS)/.test(name));
  return Object.fromEntries(kept);
}

/** Starts a process that outlives this one, and resolves when it reports that it is ready. */
export function launch(name: DaemonName, options: Launch): Promise<void> {
  // The flags only tune, so a later Node that has dropped one runs without them.
  return start(name, NODE_FLAGS[name], options).catch((error) =>
    codeOf(error) === 'bad-option' ? start(name, [], options) : Promise.reject(error),
  );
}

async function start(
  name: DaemonName,
  flags: string[],
  { orders, bundle, cwd = '/', wrapper = [] }: Launch,
): Promise<void> {
  const entry = join(bundle ?? bundleDir(), `${name}.cjs`);
  const [program = '', ...args] = [...wrapper, process.execPath, ...flags, entry];
  const env = daemonEnvironment();
  // Node reads and parses these certificates at every start, and only a tunnel's proxy command could want them.
  if (name === 'keeper' || name === 'courier') delete env.NODE_EXTRA_CA_CERTS;
  // By default glibc hands freed buffers back at once, and bulk data then spends its time in page faults.
  if (name === 'tunnel' || name === 'courier')
    Object.assign(env, { MALLOC_TOP_PAD_: String(16 << 20), MALLOC_MMAP_THRESHOLD_: String(1 << 20) });
  // A keeper holds back only what a compressor takes anew for each frame, and returns large buffers for good.
  if (name === 'keeper')
    Object.assign(env, { MALLOC_TRIM_THRESHOLD_: String(1 << 20), MALLOC_MMAP_THRESHOLD_: String(256 << 10) });
  const child = spawn(program, args, { cwd, env, detached: true, stdio: ['pipe', 'pipe', 'ignore'] });
  child.stdin.on('error', ignore).end(JSON.stringify(orders));
  const line = await within(
    START_MS,
    new Promise<string>((resolve, reject) => {
      let text = '';
      child.stdout.setEncoding('utf8').on('data', (chunk: string) => {
        text += chunk;
        if (text.endsWith('\n')) resolve(text);
      });
      child.on('error', (error) => reject(new HawserError(`cannot start the ${name}: ${causeOf(error)}`)));
      child.on('close', (code, signal) =>
        reject(
          new HawserError(
            `the ${name} ended as it started (${signal ?? code})`,
            signal ? 'lost' : code === BAD_OPTION ? 'bad-option' : 'failed',
          ),
        ),
      );
    }),
  );
  child.stdout.destroy();
  child.unref();
  if (line === undefined) {
    child.kill('SIGKILL');
    throw new HawserError(`the ${name} did not start within ${START_MS / 1000} s`);
  }
  const { error } = parseJson(StartReport, line);
  if (error) throw new HawserError(error.message, error.code);
}
