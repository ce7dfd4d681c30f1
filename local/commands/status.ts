import { printJson } from '../../src/text/printable';
import { printLines, table } from '../../src/text/table';
import { formatDuration } from '../../src/text/units';
import type { SessionStatus } from '../../src/wire/session';
import { describeActivity, describeState } from '../board/listing';
import type { Flags } from '../core/laptop';
import { asJson } from '../core/listing';
import { sessionStatus } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

function describe(facts: SessionStatus & { host: string }): string[][] {
  const rows = {
    session: `${facts.host}:${facts.name}`,
    state: `${describeState(facts)}${facts.alive ? ` for ${formatDuration(facts.stateMs)}` : `, ${formatDuration(facts.stateMs)} ago`}`,
    reported:
      facts.report &&
      `${describeActivity({ ...facts, alive: true, attention: false })}${facts.report.app ? `, by ${facts.report.app}` : ''}`,
    message: facts.report?.message,
    attention: facts.attention && 'it has rung or notified since anyone looked',
    agent: facts.agentLent && 'lent while no terminal is attached',
    command: facts.command,
    foreground: facts.foreground,
    directory: facts.cwd,
    started: `${formatDuration(facts.ageMs)} ago`,
    'last output': facts.alive && `${formatDuration(facts.idleMs)} ago`,
    clients: String(facts.clients),
    size: `${facts.cols} x ${facts.rows}`,
    restarts: facts.restarts > 0 && String(facts.restarts),
    pid: String(facts.pid),
    id: facts.id,
    socket: facts.socket,
    version: facts.version,
  };
  return Object.entries(rows).flatMap(([name, value]) => (value ? [[name, value]] : []));
}

export async function status(text: string, flags: Flags & { json?: boolean }): Promise<number> {
  const { host, name } = await resolveTarget(await loadLaptop(flags), text);
  const facts = asJson({ host, session: await sessionStatus(host, name) });
  if (flags.json) printJson(facts);
  else printLines(table(describe(facts)));
  return 0;
}
