import { existsSync } from 'node:fs';
import { configPath } from '../../src/config/load';
import { run, which } from '../../src/daemon/run';
import { causeOf } from '../../src/errors';
import type { Host } from '../../src/host/host';
import { ownBuild } from '../../src/state/build';
import { Places } from '../../src/state/paths';
import { printable, printJson } from '../../src/text/printable';
import { quote } from '../../src/text/quote';
import { printLines, styled } from '../../src/text/table';
import { formatRoundTrip, plural } from '../../src/text/units';
import * as supervisor from '../../src/wire/supervisor';
import { type Flags, Laptop } from '../core/laptop';
import { LocalDialer } from '../core/local-dialer';
import { parseHost } from '../core/target';
import { CLIPBOARD_PROGRAMS, SYSTEM_OPENERS } from '../services/desktop';
import type { TunnelStatus } from '../tunnel/protocol';
import { tunnelStatus } from '../tunnel/registry';

type Finding = supervisor.Finding;

const ok = (check: string, detail: string): Finding => ({ check, level: 'ok', detail });
const warning = (check: string, detail: string, fix: string): Finding => ({ check, level: 'warning', detail, fix });

/** hawser's errors end with their remedy, after a semicolon. */
function failure(check: string, error: unknown, otherwise: string): Finding {
  const [detail = '', ...remedy] = causeOf(error).split('; ');
  return { check, level: 'error', detail, fix: remedy.join('; ') || otherwise };
}

async function checkAgent(): Promise<Finding> {
  const { stdout } = await run('ssh-add', ['-l'], { timeoutMs: 3000 });
  const keys = stdout.split('\n').filter((line) => /^\d/.test(line)).length;
  if (keys > 0) return ok('agent', `${plural(keys, 'key')} loaded`);
  return stdout
    ? warning('agent', 'the SSH agent has no keys', 'ssh-add')
    : warning('agent', 'no SSH agent answers, so sessions have no keys', 'eval "$(ssh-agent)" && ssh-add');
}

function checkProgram(check: string, programs: string[], without: string, fix: string): Finding {
  const found = programs.find((program) => which(program));
  return found ? ok(check, found) : warning(check, without, fix);
}

function checkState(): Finding {
  try {
    return ok('state', `sockets in ${new Places().socketDir}`);
  } catch (error) {
    return failure('state', error, 'set XDG_STATE_HOME to a directory of your own');
  }
}

async function checkLaptop(): Promise<Finding[]> {
  const ssh = await run('ssh', ['-V']);
  return [
    ok('hawser', `${ownBuild().version} on Node ${process.version}`),
    checkState(),
    ssh.ok
      ? ok('ssh', ssh.stderr.trim())
      : { check: 'ssh', level: 'error', detail: 'ssh is not on PATH', fix: 'install the OpenSSH client' },
    await checkAgent(),
    checkProgram(
      'browser',
      [...(process.env.BROWSER?.split(/[: ]/) ?? []), ...SYSTEM_OPENERS],
      'no way to open URLs, so they are printed',
      'install xdg-utils, or set BROWSER',
    ),
    checkProgram(
      'clipboard',
      CLIPBOARD_PROGRAMS.map(([program = '']) => program),
      'no clipboard program, so copies go through the terminal',
      'install wl-clipboard or xclip',
    ),
  ];
}

function checkChoice({ transport, because, unhonoured }: TunnelStatus): Finding[] {
  const ignored = `hawser does not honour ${unhonoured.join(', ')}`;
  return [
    ...(because ? [ok('transport', `${transport}, ${because}`)] : []),
    ...(unhonoured.length > 0 ? [warning('ssh_config', ignored, 'use ssh itself where that matters')] : []),
  ];
}

async function checkHost(laptop: Laptop, host: Host, mode: 'now' | 'passive'): Promise<Finding[]> {
  try {
    const { build } = await host.ask(supervisor.hello, {}, { mode });
    const { findings } = await host.ask(supervisor.examine, {}, { mode });
    const tunnel = host.dialer.local ? undefined : await tunnelStatus(laptop.tunnelPath(host.name));
    const link = tunnel
      ? [
          ok(
            'connection',
            `${tunnel.transport}, ${tunnel.channels} channels, round trip ${formatRoundTrip(tunnel.roundTripMs ?? 0)}`,
          ),
          ...checkChoice(tunnel),
        ]
      : [];
    const same = build.version === ownBuild().version;
    return [
      ...link,
      same
        ? ok('supervisor', build.version)
        : warning('supervisor', `it is version ${build.version}`, 'upgrade hawser on this laptop'),
      ...findings,
    ];
  } catch (error) {
    return [failure('connection', error, `try: ssh -v ${quote(host.name)}`)];
  }
}

/** Without a name, only hosts that are already in use are checked, and nothing is started. */
async function hostsInUse(laptop: Laptop): Promise<Host[]> {
  const hosts = await laptop.connectedHosts();
  const idle = await Promise.all(
    hosts.map(async ({ dialer }) => dialer instanceof LocalDialer && !(await dialer.identify())),
  );
  return hosts.filter((_, index) => !idle[index]);
}

export async function doctor(name: string | undefined, flags: Flags & { json?: boolean }): Promise<number> {
  const findings = (await checkLaptop()).map((finding) => ({ machine: 'laptop', ...finding }));
  const wanted = name === undefined ? undefined : parseHost(name);
  try {
    const laptop = await Laptop.load(flags);
    const path = configPath(flags.config);
    findings.push({ machine: 'laptop', ...ok('config', existsSync(path) ? path : 'none; the defaults apply') });
    for (const host of wanted === undefined ? await hostsInUse(laptop) : [laptop.host(wanted)]) {
      findings.push(
        ...(await checkHost(laptop, host, wanted === undefined ? 'passive' : 'now')).map((finding) => ({
          machine: host.name,
          ...finding,
        })),
      );
    }
  } catch (error) {
    findings.push({ machine: 'laptop', ...failure('config', error, 'hawser config-edit') });
  }
  const colours = { ok: '32', warning: '33', error: '31' };
  const lines = findings.flatMap(({ machine, check, level, detail, fix }) => [
    `${styled(level.padEnd(7), colours[level])} ${printable(`${machine} ${check}: ${detail}`)}`,
    ...(fix ? [`        fix: ${printable(fix)}`] : []),
  ]);
  if (flags.json) printJson(findings);
  else printLines(lines);
  return findings.some(({ level }) => level === 'error') ? 1 : 0;
}
