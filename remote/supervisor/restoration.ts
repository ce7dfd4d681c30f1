// Turns a request for a lost session's name into one that takes up where that session was.
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, extname } from 'node:path';
import { attempt, HawserError } from '../../src/errors';
import { quoteAll } from '../../src/text/quote';
import type { KeeperSettings, SessionRequest } from '../../src/wire/session';
import type { Bookmark } from '../state/bookmarks';
import type { SessionRecord } from '../state/records';

type Origin = NonNullable<KeeperSettings['origin']>;

/** A record keeps this much of a command. */
const SHOWN_CHARACTERS = 1000;
const LOGIN_SHELL = /^\/\S*\/(\w*sh|nu)$/;

/** What a session is created with, as far as it may be on disk. */
export function originOf({ argv, command, env, sessionEnvVar, airgap }: SessionRequest): Origin {
  return { argv, command, variables: Object.keys(env), sessionEnvVar, airgap };
}

/** An older version's record has the command only as `ls` shows it, which a shell reads back. */
function originIn({ command, airgap, airgapLoopback }: SessionRecord): Origin {
  return {
    command: LOGIN_SHELL.test(command) ? undefined : command,
    variables: [],
    airgap: airgap ? { port: 0, loopback: airgapLoopback } : undefined,
  };
}

function canEnter(path: string): boolean {
  return attempt(() => statSync(path).isDirectory() && accessSync(path, constants.X_OK) === undefined) === true;
}

function nearestDirectory(path: string): string {
  if (canEnter(path)) return path;
  return dirname(path) === path ? homedir() : nearestDirectory(dirname(path));
}

/** A recording is never written over, so the restored session's goes beside it. */
function nextRecording(path: string): string | undefined {
  if (!canEnter(dirname(path))) return undefined;
  const stem = path.slice(0, path.length - extname(path).length).replace(/\.restored-\d+$/, '');
  for (let number = 1; ; number++) {
    const next = `${stem}.restored-${number}${extname(path)}`;
    if (!existsSync(next)) return next;
  }
}

function given<T extends object>(options: T): Partial<T> {
  const set: Partial<T> = { ...options };
  for (const key in set) if (set[key] === undefined) delete set[key];
  return set;
}

/**
 * A shell where the lost session last was, or with `run` its own command where that began. What the request gives
 * for a directory or a hook wins. `warnings` are also among the notes that the session begins with.
 */
export function restoration(
  request: SessionRequest,
  lost: SessionRecord,
  bookmark: Bookmark | undefined,
  run: boolean,
): { request: SessionRequest; warnings: string[] } {
  const origin = bookmark?.settings.origin ?? originIn(lost);
  const created = origin.argv ? quoteAll(origin.argv) : origin.command;
  const runs = run && created !== undefined;
  if (runs && !bookmark && lost.command.length >= SHOWN_CHARACTERS)
    throw new HawserError(`only the start of the command of ${lost.name} was kept; restore it without --run`);
  const wanted = runs ? (origin.cwd ?? lost.cwd) : (bookmark?.cwd ?? lost.cwd);
  const cwd = request.cwd ?? nearestDirectory(wanted);
  const { onExit, onIdle, onBlocked, lingerMs, maxTimeMs, record } = request.conduct;
  const settings = bookmark?.settings ?? request.conduct;
  const recording = record ?? (settings.record && nextRecording(settings.record));
  const missing = origin.variables.filter((name) => !(name in request.env));
  const warnings = [
    ...(request.cwd === undefined && cwd !== wanted ? [`${wanted} is gone, so ${lost.name} starts in ${cwd}`] : []),
    ...(missing.length > 0 ? [`values given with -e are not kept, so ${lost.name} lacks ${missing.join(', ')}`] : []),
    ...(settings.record && !recording ? [`${dirname(settings.record)} is gone, so nothing is recorded`] : []),
  ];
  const notes = ['restored after the host restarted or the keeper was killed', ...warnings];
  const variables = [...new Set([...origin.variables, ...Object.keys(request.env)])];
  const conduct: KeeperSettings = {
    ...settings,
    ...given({ onExit, onIdle, onBlocked, lingerMs, maxTimeMs }),
    record: recording,
    awaitsAgent: request.conduct.awaitsAgent,
    keepHistory: settings.keepHistory || request.conduct.keepHistory,
    origin: { ...origin, variables, cwd: origin.cwd ?? lost.cwd },
    restored: { id: lost.id, notes, offer: runs ? undefined : (bookmark?.job ?? created) },
  };
  return {
    request: {
      ...request,
      ...(runs && { argv: origin.argv, command: origin.command }),
      ...{ cwd, conduct, size: request.attaching ? request.size : lost.size },
      sessionEnvVar: origin.sessionEnvVar ?? request.sessionEnvVar,
      airgap: request.airgap ?? origin.airgap,
    },
    warnings,
  };
}
