import { homedir } from 'node:os';
import { basename } from 'node:path';
import * as v from 'valibot';
import { now } from '../../src/clock';
import { run } from '../../src/daemon/run';
import { attempt } from '../../src/errors';
import { parseJson } from '../../src/wire/json';

/** Long enough for a script that starts many jobs, short enough that an edited profile counts. */
const FRESH_MS = 3000;
const MARK = 'hawser-environment';
/** This line reads the same in sh, csh and fish. */
const PRINT = `/bin/sh -c 'exec "$HAWSER_NODE" -p "$HAWSER_SCRIPT"'`;
const PASSING = /^(HAWSER_NODE|HAWSER_SCRIPT|SHLVL|_|OLDPWD|PS1)$/;

let latest: { at: number; key: string; env: Promise<Record<string, string>> } | undefined;

async function askShell(shell: string, env: Record<string, string>): Promise<Record<string, string>> {
  const script = `"\\n${MARK}" + JSON.stringify(process.env)`;
  // Version managers put themselves on PATH only in interactive shells, but some rc files cannot be run so.
  for (const flags of [['-i', '-c'], ['-c']]) {
    const { stdout } = await run(shell, [...flags, PRINT], {
      argv0: `-${basename(shell)}`,
      cwd: homedir(),
      env: { ...env, HAWSER_NODE: process.execPath, HAWSER_SCRIPT: script },
      detached: true,
      timeoutMs: 5000,
    });
    const line = stdout.split('\n').find((text) => text.startsWith(MARK));
    const found = attempt(() => parseJson(v.record(v.string(), v.string()), line?.slice(MARK.length) ?? ''));
    if (found) return Object.fromEntries(Object.entries(found).filter(([name]) => !PASSING.test(name)));
  }
  return env;
}

/** The environment after the user's profile has run. A command gets it without whatever the profile prints. */
export function loginEnvironment(shell: string, env: Record<string, string>): Promise<Record<string, string>> {
  const key = JSON.stringify(env);
  if (latest?.key !== key || now() - latest.at > FRESH_MS) latest = { at: now(), key, env: askShell(shell, env) };
  return latest.env;
}
