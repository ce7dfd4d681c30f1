import { statfsSync } from 'node:fs';
import { attempt, causeOf } from '../../src/errors';
import { bundleDir } from '../../src/state/build';
import type { Places } from '../../src/state/paths';
import { formatBytes, plural } from '../../src/text/units';
import type { SessionStatus } from '../../src/wire/session';
import type { Finding } from '../../src/wire/supervisor';
import { loadBinding } from '../keeper/binding';
import { hostLocales, utf8Locale } from '../starter/terminal-environment';

const LOW_DISK_BYTES = 50 * 1024 * 1024;

function terminals(): Finding {
  try {
    loadBinding(bundleDir());
    return { check: 'terminals', level: 'ok', detail: `${process.platform}-${process.arch}, Node ${process.version}` };
  } catch (error) {
    return { check: 'terminals', level: 'error', detail: causeOf(error), fix: 'see docs/troubleshooting.md' };
  }
}

function disk({ dir }: Places): Finding {
  const { bavail = 0, bsize = 0 } = attempt(() => statfsSync(dir)) ?? {};
  const detail = `${formatBytes(bavail * bsize)} free in ${dir}`;
  if (bavail * bsize >= LOW_DISK_BYTES) return { check: 'disk', level: 'ok', detail };
  return { check: 'disk', level: 'warning', detail, fix: 'free some space; new sessions need a little' };
}

async function locale(): Promise<Finding> {
  const found = utf8Locale(await hostLocales());
  if (found) return { check: 'locale', level: 'ok', detail: `${found} is installed` };
  return {
    check: 'locale',
    level: 'warning',
    detail: 'no UTF-8 locale is installed',
    fix: 'sudo localedef -i C -f UTF-8 C.UTF-8',
  };
}

/** The host's half of `hawser doctor`. */
export async function examine(
  places: Places,
  sessions: readonly SessionStatus[],
  warnings: readonly string[],
): Promise<Finding[]> {
  const troubled = sessions.filter(({ state }) => state === 'lost' || state === 'unresponsive');
  const logout = warnings.map((warning): Finding => {
    const [detail = '', fix] = warning.split('; ');
    return { check: 'logout', level: 'warning', detail, fix };
  });
  return [
    terminals(),
    disk(places),
    await locale(),
    ...logout,
    {
      check: 'sessions',
      level: 'ok',
      detail: `${plural(sessions.filter(({ alive }) => alive).length, 'session')} running`,
    },
    ...troubled.map(
      ({ name, state }): Finding => ({
        check: 'sessions',
        level: 'warning',
        detail: `${name} is ${state}`,
        fix: 'remove it with hawser kill',
      }),
    ),
  ];
}
