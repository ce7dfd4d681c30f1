// What ssh_config says about lending the agent. `ssh -G` prints "no" both for a written no and for nothing written.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { readText, remove } from '../../src/state/files';
import { SshConfig } from './config';
import { type ConfigSource, configArguments, listConfig, optionArguments } from './route';

/** A session may be on the screen, and a `Match exec` command must neither write over it nor take its keys. */
const AWAY_FROM_TERMINAL = { detached: true };

export interface AgentSettings {
  /** ForwardAgent: undefined if nothing sets it, or else yes, no, or a socket, which a variable may have left empty. */
  forward: boolean | { socket: string | undefined } | undefined;
  /** The agent that a login uses, after IdentityAgent. */
  loginAgent: string | undefined;
}

/** The files that `ssh -vvv` says it read. Those that no Include led to are the user's and the system's. */
function filesRead(log: string): { all: string[]; outermost: string[] } {
  const named = (pattern: RegExp): string[] => [...new Set([...log.matchAll(pattern)].map(([, path = '']) => path))];
  const all = named(/^debug1: Reading configuration data (.*?)\r?$/gm);
  const included = named(/^debug3: .* line \d+: Including file (.*) depth \d+/gm);
  return { all, outermost: all.filter((path) => !included.includes(path)) };
}

/** The first value wins in ssh_config, so a "yes" after everything else shows only if nothing came before it. */
async function isUnset({ destination, sshOptions }: ConfigSource, log: string): Promise<boolean> {
  const { all, outermost } = filesRead(log);
  if (![...sshOptions, ...all.map(readText)].some((text) => /^[^#\n]*forwardagent/im.test(text ?? 'forwardagent')))
    return true;
  const directory = mkdtempSync(join(tmpdir(), 'hawser-config-'));
  try {
    const literal = (path: string): string =>
      resolve(path)
        .replace(/[*?[\\]/g, '\\$&')
        .replace(/["\\]/g, '\\$&');
    const lines = [
      ...outermost.map((path) => `Include "${literal(path)}"`),
      // Where ssh reads everything twice, the last word must wait for the second time.
      ...(/^debug1: re-parsing configuration/m.test(log) ? ['Match final all'] : []),
      'ForwardAgent yes',
    ];
    const file = join(directory, 'config');
    writeFileSync(file, `${lines.join('\n')}\n`);
    // Include refuses a file that others may write, although -F takes it. Then the word in it counts as a no.
    const listing = await listConfig(
      destination,
      ['-F', file, ...optionArguments(sshOptions)],
      AWAY_FROM_TERMINAL,
    ).catch(() => undefined);
    return new SshConfig(listing?.stdout ?? '', destination).on('forwardagent');
  } finally {
    remove(directory);
  }
}

export async function agentSettings(source: ConfigSource): Promise<AgentSettings> {
  const args = ['-vvv', ...configArguments(source), ...optionArguments(source.sshOptions)];
  const { stdout, stderr } = await listConfig(source.destination, args, AWAY_FROM_TERMINAL);
  const config = new SshConfig(stdout, source.destination);
  const [value = 'no'] = config.all('forwardagent');
  const loginAgent = config.agent(process.env.SSH_AUTH_SOCK || undefined);
  if (value === 'no') return { forward: (await isUnset(source, stderr)) ? undefined : false, loginAgent };
  return { forward: value === 'yes' || { socket: config.agentSocket(value) }, loginAgent };
}
