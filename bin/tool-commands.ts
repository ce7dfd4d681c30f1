// Commands that have one end on the laptop and one inside a session. Where they run decides which end they are.
import { type Command, Option } from 'commander';
import type { ForwardFlags } from '../local/commands/forward';
import type { TransferFlags } from '../local/commands/transfer';
import { HawserError } from '../src/errors';
import type { Definition, Invocation } from './define';
import { attachOptions, newOptions, sshOptions } from './options';
import { duration, once, several, variable, whole } from './values';

const insideSession = Boolean(process.env.HAWSER_SOCK);

async function transfer(role: 'send' | 'receive', call: Invocation): Promise<number> {
  const flags = call.flags<TransferFlags>();
  if (role === 'receive' && call.optional(1) !== undefined)
    throw new HawserError('receive takes one directory; to copy as with scp, use hawser cp SOURCE... DEST', 'usage');
  const isPartner = insideSession && (flags.session ?? flags.to ?? flags.from) === undefined;
  const { send, receive } = await (isPartner
    ? import('../remote/inside/transfer')
    : import('../local/commands/transfer'));
  return role === 'send' ? send(call.rest(0), flags) : receive(call.optional(0), flags);
}

async function forward(side: 'local' | 'remote', call: Invocation): Promise<number> {
  const words = call.rest(0);
  // A SPEC begins with a port or a path, or has one as its second of several parts. A TARGET has at most two.
  const isSpec =
    /^(\d+(:|$)|[^:]*\/(?!\/)|(\[.*\]|[^:]*):\d+:.)/.test(words[0] ?? '') && !words[0]?.startsWith('ssh://');
  const [target, specs] = words.length === 1 || isSpec ? [undefined, words] : [words[0], words.slice(1)];
  const flags = call.flags<ForwardFlags>();
  if (!insideSession || target !== undefined)
    return (await import('../local/commands/forward')).forward(side, target, specs, flags);
  if (flags.detach || flags.cancel)
    throw new HawserError(
      '-d and --cancel are for the laptop; in a session, put the command in the background with &',
      'usage',
    );
  return (await import('../remote/inside/forward')).forward(side, specs);
}

function forwardOptions(command: Command): Command {
  return command
    .usage('[options] [TARGET] SPEC...')
    .option('-d, --detach', 'leave them with the tunnel until --cancel or disconnect')
    .option('--cancel', 'stop forwards that were started with -d')
    .addHelpText('after', `\n${SPEC}.`);
}

function runOptions(command: Command): Command {
  const quiet = (flags: string): Option => new Option(flags).hideHelp();
  return command
    .option('--cwd <DIR>', 'start here instead of in the home directory')
    .option('-e, --env <K=V>', 'set a variable (repeatable)', variable)
    .option('-n, --null-input', 'give the command no input')
    .option('-W, --stdio-forward <HOST:PORT>', 'join stdin and stdout to a connection from the host')
    .option('-A, --forward-agent', 'let the command use your SSH agent (the default)')
    .option('-a, --no-forward-agent', 'refuse it')
    .addOption(quiet('-G, --print-config'))
    .addOption(quiet('-4, --inet'))
    .addOption(quiet('-6, --inet6'))
    .addOption(quiet('-T'))
    .addOption(quiet('-q'))
    .addOption(quiet('-x'))
    .addOption(quiet('-C'));
}

const SPEC = 'SPEC is PORT, LISTEN:TARGET or LISTEN:HOST:PORT, with a socket path for any port';
const TIMEOUT = 'give up after so long without the partner or the network';

export const TOOL_COMMANDS: Definition[] = [
  {
    usage: 'run <HOST> [WORD...]',
    about: 'Run a command as ssh does, with pipes, through outages',
    options: [runOptions, sshOptions],
    examples: [
      'hawser run devbox make test',
      "tar c src | hawser run devbox 'tar x'",
      "rsync -a -e 'hawser run' src devbox:",
    ],
    run: async (c) => (await import('../local/commands/run')).run(c.required(0), c.rest(1), c.flags()),
  },
  {
    usage: 'cp <PLACE...>',
    about: 'Copy files as scp does; a side on a host is HOST:PATH',
    options: [
      (command) =>
        command
          .usage('[options] SOURCE... DEST')
          .option('-r, --recursive', 'copy directories')
          .option('--exclude <GLOB>', 'leave out what matches, as rsync does (repeatable)', several)
          .option('--delete', 'remove from the copied directories what their sources do not have')
          .option('-n, --dry-run', 'list what would be copied and deleted, and change nothing')
          .option('--no-clobber', 'leave files that exist as they are')
          .option('--fsync', 'succeed only when everything is on the disk')
          .option('-q, --quiet', 'show no progress')
          .option('-P, --port <PORT>', 'as -p, the way scp spells it', whole(1, 65_535))
          .option('--timeout <S>', 'give up after so long without the network', duration),
      sshOptions,
    ],
    examples: [
      'hawser cp notes.txt devbox:',
      "hawser cp 'devbox:logs/*.log' .",
      'hawser cp -r --delete --exclude node_modules app/. devbox:app',
    ],
    run: async (c) => (await import('../local/commands/cp')).cp(c.rest(0), c.flags()),
  },
  {
    usage: 'send [PATH...]',
    about: 'Offer files to a receive, or put them into a directory on a host',
    options: [
      (command) =>
        command
          .option('-r, --recursive', 'send directories')
          .option('--stdin', 'send a pipe (also PATH -)')
          .option('--session <TARGET>', 'the session in which the receive waits')
          .option('--to <HOST:DIR>', 'no partner: put them into this directory', once)
          .option('--overwrite', 'with --to, replace files that differ')
          .option('--timeout <S>', TIMEOUT, duration),
      sshOptions,
    ],
    examples: [
      'hawser send -r photos --to devbox:inbox',
      'hawser send report.pdf      # and hawser receive at the other end',
      'tar c src | hawser send -',
    ],
    run: (c) => transfer('send', c),
  },
  {
    usage: 'receive [DIR]',
    about: 'Take what a send offers, or fetch a path from a host',
    options: [
      (command) =>
        command
          .allowExcessArguments()
          .option('--stdout', 'write to a pipe (also DIR -)')
          .option('--session <TARGET>', 'the session in which the send waits')
          .option('--from <HOST:PATH>', 'no partner: fetch this path', once)
          .option('-r, --recursive', 'with --from, fetch a directory')
          .option('--overwrite', 'replace files that differ')
          .option('--timeout <S>', TIMEOUT, duration),
      sshOptions,
    ],
    examples: ['hawser receive ~/Downloads', 'hawser receive -r --from devbox:build/out .', 'hawser receive - | tar x'],
    run: (c) => transfer('receive', c),
  },
  {
    usage: 'lf <TARGET|SPEC> [SPEC...]',
    aliases: ['local-forward'],
    about: 'The laptop listens and reaches the host, like ssh -L',
    options: [forwardOptions, sshOptions],
    examples: [
      'hawser lf devbox 3000 5433:db:5432',
      'hawser lf -d devbox 3000',
      'hawser lf 8080:3000      # inside a session',
    ],
    run: (c) => forward('local', c),
  },
  {
    usage: 'rf <TARGET|SPEC> [SPEC...]',
    aliases: ['remote-forward'],
    about: 'The host listens and reaches the laptop, like ssh -R',
    options: [forwardOptions, sshOptions],
    examples: ['hawser rf devbox 11434', 'hawser rf devbox /tmp/docker.sock:/var/run/docker.sock'],
    run: (c) => forward('remote', c),
  },
  {
    usage: 'open <URL...>',
    about: "Inside a session: open a URL in the laptop's browser",
    options: [(command) => command.usage('[options] URL').addOption(new Option('--instead-of <PROGRAM>').hideHelp())],
    examples: ['hawser open https://example.com'],
    run: async (c) => (await import('../remote/inside/open')).open(c.rest(0), c.flags()),
  },
  {
    usage: 'copy [TEXT...]',
    about: "Inside a session: put the text, or stdin, on the laptop's clipboard",
    examples: ['git diff | hawser copy'],
    run: async (c) => (await import('../remote/inside/copy')).copy(c.rest(0)),
  },
  {
    usage: 'airgap <TARGET> [ARGV...]',
    about: 'Create or attach to a session whose internet comes from the laptop',
    options: [
      (command) =>
        command
          .option('--allow <HOST[:PORT]>', 'also reach this private name, address or range (repeatable)', several)
          .option(
            '--setup <FILE>',
            "copy a credentials file to the same place in the host's home (repeatable)",
            several,
          )
          .option('--port <PORT>', "the proxy's port on the host; any free one by default", whole(0, 65_535)),
      newOptions,
      attachOptions,
      sshOptions,
    ],
    examples: ['hawser airgap vault:work', 'hawser airgap vault:work --allow git.corp:443 --setup ~/.npmrc'],
    run: async (c) => (await import('../local/commands/airgap')).airgap(c.required(0), c.rest(1), c.flags()),
  },
  {
    usage: 'mcp',
    about: 'Let a coding agent on this machine work on hosts: a Model Context Protocol server on stdio',
    options: [
      (command) =>
        command
          .option('--host <HOST>', 'a host that it may reach (repeatable); by default those connected now', several)
          .option('--read-only', 'offer only the tools that look'),
    ],
    examples: ['hawser mcp --host devbox', 'hawser mcp --read-only'],
    run: async (c) => (await import('../local/mcp/server')).mcp(c.flags()),
  },
  {
    usage: 'proxy-command <HOSTNAME> <PORT>',
    about: 'Inside an airgap session: a ProxyCommand for ssh',
    examples: ["ssh -o ProxyCommand='hawser proxy-command %h %p' git@example.com"],
    run: async (c) =>
      (await import('../remote/inside/proxy-command')).proxyCommand(c.required(0), Number(c.required(1))),
  },
];
