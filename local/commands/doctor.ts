import { printable, printJson } from '../../src/text/printable';
import { printLines, styled } from '../../src/text/table';
import type { Flags } from '../core/laptop';
import { parseHost } from '../core/target';
import { diagnose } from '../services/diagnosis';
import { loadLaptop } from './laptop';

export async function doctor(name: string | undefined, flags: Flags & { json?: boolean }): Promise<number> {
  const findings = await diagnose(() => loadLaptop(flags), name === undefined ? undefined : parseHost(name));
  const colours = { ok: '32', warning: '33', error: '31' };
  const lines = findings.flatMap(({ machine, check, level, detail, fix }) => [
    `${styled(level.padEnd(7), colours[level])} ${printable(`${machine} ${check}: ${detail}`)}`,
    ...(fix ? [`        fix: ${printable(fix)}`] : []),
  ]);
  if (flags.json) printJson(findings);
  else printLines(lines);
  return findings.some(({ level }) => level === 'error') ? 1 : 0;
}
