// What `doctor` checks.
import { existsSync } from 'node:fs';
import { configPath, wantsDesktopNotices } from '../../src/config/load';
import { run, which } from '../../src/daemon/run';
import { causeOf } from '../../src/errors';
import { ownBuild } from '../../src/state/build';
import { Places } from '../../src/state/paths';
import { quote } from '../../src/text/quote';
import { formatRoundTrip, plural } from '../../src/text/units';
import * as supervisor from '../../src/wire/supervisor';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import type { TunnelStatus } from '../tunnel/protocol';
import { copiers, systemOpeners } from './desktop';
import { desktopNotifier } from './desktop-notice';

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

const DISPLAY_OF: Record<string, string> = { 'wl-copy': 'WAYLAND_DISPLAY', xclip: 'DISPLAY', xsel: 'DISPLAY' };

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
      [...(process.env.BROWSER?.split(/[: ]/) ?? []), ...systemOpeners('').map(([program = '']) => program)],
      'no way to open URLs, so they are printed',
      'install xdg-utils, or set BROWSER',
    ),
    checkProgram(
      'clipboard',
      copiers(Buffer.alloc(0))
        .map(({ argv: [program = ''] }) => program)
        .filter((program) => !Object.hasOwn(DISPLAY_OF, program) || process.env[DISPLAY_OF[program] ?? '']),
      'no clipboard program with a display, so copies go through the terminal',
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

async function checkHost(host: Host, mode: 'now' | 'passive'): Promise<Finding[]> {
  try {
    const { build } = await host.ask(supervisor.hello, {}, { mode });
    const { findings } = await host.ask(supervisor.examine, {}, { mode });
    const tunnel = await host.dialer.status();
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
  const idle = await Promise.all(hosts.map(async ({ dialer }) => !(await dialer.isRunning())));
  return hosts.filter((_, index) => !idle[index]);
}

/** No shell reads these values, so a variable in one stays as it is written. */
function checkVariables({ defaults, hosts }: Laptop['config']): Finding[] {
  return [defaults, ...hosts.values()]
    .flatMap(({ env }) => Object.entries(env ?? {}))
    .filter(([name, value]) => new RegExp(`\\$\\{?(PATH|HOME|${name})\\b`).test(value))
    .map(([name, value]) =>
      warning(
        'config',
        `env.${name} is "${value}", and no variable in it is expanded`,
        "write the value out, or set it in the host's shell profile",
      ),
    );
}

function checkNotices(config: Laptop['config']): Finding[] {
  if (!wantsDesktopNotices(config)) return [];
  const program = desktopNotifier();
  return [checkProgram('notices', [program], `notify = "desktop" needs ${program}`, 'install it, or change notify')];
}

/** Checks the laptop, and the host with that name or those in use. A config that `load` cannot read is a finding. */
export async function diagnose(
  load: () => Promise<Laptop>,
  wanted: string | undefined,
): Promise<(Finding & { machine: string })[]> {
  const of = (machine: string, found: Finding[]): (Finding & { machine: string })[] =>
    found.map((finding) => ({ machine, ...finding }));
  const findings = of('laptop', await checkLaptop());
  try {
    const laptop = await load();
    const path = configPath(laptop.flags.config);
    findings.push(
      ...of('laptop', [
        ok('config', existsSync(path) ? path : 'none; the defaults apply'),
        ...checkVariables(laptop.config),
        ...checkNotices(laptop.config),
      ]),
    );
    for (const host of wanted === undefined ? await hostsInUse(laptop) : [laptop.host(wanted)])
      findings.push(...of(host.name, await checkHost(host, wanted === undefined ? 'passive' : 'now')));
  } catch (error) {
    findings.push(...of('laptop', [failure('config', error, 'hawser config-edit')]));
  }
  return findings;
}
