import { parseTarget } from '../core/target';
import { loadLaptop } from './laptop';
import { checkOpening, type NewFlags, openSession } from './open-session';

export async function newSession(text: string, argv: string[], flags: NewFlags): Promise<number> {
  const { host, name } = parseTarget(text);
  const laptop = await loadLaptop(flags);
  return openSession(laptop, laptop.host(host), name, argv, flags, { reuse: false });
}

/** `hawser HOST:NAME` and `hawser HOST` */
export async function enter(text: string, argv: string[], flags: NewFlags): Promise<number> {
  const target = parseTarget(text);
  if (target.name === '-') return (await import('./attach')).attach(text, flags);
  const laptop = await loadLaptop(flags);
  const host = laptop.host(target.host);
  const open = (): Promise<number> => openSession(laptop, host, target.name, argv, flags, { reuse: true });
  if (text !== target.host || argv.length > 0 || flags.command !== undefined || flags.detach) return open();
  checkOpening(host.name, undefined, argv, flags);
  const patient = host.with({ firstMode: flags.wait ? 'patient' : 'now' });
  return (await import('./attach')).attachToHost(laptop, patient, flags, open);
}
