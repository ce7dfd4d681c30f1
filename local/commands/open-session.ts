import { Interrupt } from '../../src/daemon/interrupt';
import { HawserError } from '../../src/errors';
import type { Found } from '../../src/wire/supervisor';
import { requireTerminal, sessionSize } from '../client/terminal';
import { Creation, type ProgramOptions } from '../core/creation';
import { describeEnding } from '../core/endings';
import type { Host } from '../core/host';
import type { Flags, Laptop } from '../core/laptop';
import type { EnterCall } from '../core/sessions';

export interface NewFlags extends Flags, ProgramOptions {
  detach?: boolean;
  wait?: boolean;
}

export interface Opening {
  /** A running session of that name is attached instead of being an error. */
  reuse: boolean;
  force?: boolean;
  readOnly?: boolean;
  airgap?: { port: number; allow: string[]; loopback: boolean };
}

const OVERLAID_LINES = 3;

export function checkOpening(host: string, name: string | undefined, argv: string[], flags: NewFlags): void {
  if (name === '-') throw new HawserError('"-" means the session last attached, and cannot name a new one', 'usage');
  const hasCommand = argv.length > 0 || flags.command !== undefined;
  const remedy = hasCommand ? `for a command with pipes, use hawser run ${host} COMMAND, or add -d` : 'add -d';
  if (!flags.detach) requireTerminal(`${remedy} to start the session without attaching`);
}

/** Creates a session, and attaches to it unless asked not to. */
export async function openSession(
  laptop: Laptop,
  target: Host,
  name: string | undefined,
  argv: string[],
  flags: NewFlags,
  { reuse, airgap, force, readOnly }: Opening,
): Promise<number> {
  checkOpening(target.name, name, argv, flags);
  const host = target.with({ firstMode: flags.wait ? 'patient' : 'now' });
  const terminal = flags.detach || readOnly ? undefined : sessionSize(laptop.settings(host.name).statusBar);
  const lending = flags.detach && flags.forwardAgent ? await import('../services/detached-agent') : undefined;
  const agent = await lending?.agentToLend(laptop, host);
  const creation = new Creation(laptop, host, {
    ...flags,
    awaitsAgent: agent !== undefined,
    name,
    argv,
    reuse,
    terminal,
    airgap,
  });
  if (flags.detach) {
    const started = await creation.start();
    process.stdout.write(`${host.name}:${started.name}\n`);
    if (agent) await lending?.lendInBackground(laptop, host, started, agent);
    return 0;
  }
  const { attachTerminal } = await import('../client/attach');
  const attach = async (spareEnded: boolean, notes: string[]): Promise<[code: number, found: Found | undefined]> => {
    let found: Found | undefined;
    const enterCall: EnterCall = async (wire, enter) => {
      found = await creation.enterCall(spareEnded)(wire, enter);
      return { ...found, warnings: [...notes, ...found.warnings] };
    };
    return [await attachTerminal(laptop, host, { enterCall, force, readOnly, proxyAllow: airgap?.allow }), found];
  };
  const [code, earlier] = await attach(true, []);
  if (!earlier?.ended || Interrupt.caughtCode !== undefined) return code;
  // That showed the whole ending. The new session pushes it into the scrollback, so its gist is laid on top.
  return (await attach(false, await describeEnding(host, earlier, OVERLAID_LINES)))[0];
}
