// Options that several commands share.
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { CLASSIFIERS, MAX_COLS, MAX_ROWS, PREDICTIONS, RING_BYTES, TRANSPORTS } from '../src/config/limits';
import { detachKeyOf, escapeKeyOf } from '../src/text/keys';
import { bytes, checked, duration, restartPolicy, seconds, several, variable, whole } from './values';

const DAY_MS = 86_400_000;

export function sshOptions(command: Command): Command {
  return command
    .optionsGroup('SSH options:')
    .option('-o, --ssh-option <K=V>', 'an option as for ssh -o (repeatable)', several)
    .option('-F, --ssh-config <FILE>', 'the ssh_config to read (also HAWSER_SSH_CONFIG)')
    .option('-p, --ssh-port <PORT>', 'the port to log in at, as for ssh', whole(1, 65_535))
    .option('-l, --login-name <USER>', 'the user to log in as')
    .option('-i, --identity-file <FILE>', 'a key to log in with (repeatable)', several)
    .option('-J, --jump <HOST>', 'jump hosts, separated by commas')
    .addOption(new Option('--transport <KIND>', 'which SSH client to use').choices(TRANSPORTS))
    .option('--socks-proxy <URL>', 'reach the host through a SOCKS proxy');
}

export function attachOptions(command: Command): Command {
  return command
    .optionsGroup('While attached:')
    .option('-A, --forward-agent', 'let the session use your SSH agent (the default); with -d, also while detached')
    .option('--no-forward-agent', 'refuse it')
    .option('-O, --forward-open', 'let the session open URLs in your browser (the default)')
    .option('--no-forward-open', 'refuse it')
    .option('--forward-clipboard', 'let the session write to your clipboard (the default)')
    .option('--no-forward-clipboard', 'refuse it')
    .option('--forward-ports', 'let the session ask for forwards (the default)')
    .option('--no-forward-ports', 'refuse it')
    .option('--auto-ports', 'bring the ports that the session listens on to this laptop')
    .option('--no-auto-ports', 'do not (the default)')
    .option('--no-oauth-redirect', 'do not tunnel the port that a login redirects to')
    .option('--oauth-timeout <S>', 'how long that port waits for the browser', seconds)
    .option('--paste-files', 'offer to upload files and images that are pasted or dropped (the default)')
    .option('--no-paste-files', 'leave all pastes alone')
    .option('--no-escape', 'turn the ~ escapes off')
    .option('--no-redraw', 'show only new output, without history and screen')
    .addOption(new Option('--predict <WHEN>', 'show keys before the host echoes them').choices(PREDICTIONS))
    .option('--status-bar', 'keep the last row for a status bar')
    .option('--no-status-bar', 'do not (the default)')
    .option('--escape-key <KEY>', 'one key that begins an escape anywhere, such as C-^', checked(escapeKeyOf))
    .option('--detach-key <KEY>', 'one key that detaches, such as C-]', checked(detachKeyOf));
}

export function newOptions(command: Command): Command {
  return command
    .option('-c, --command <CMD>', 'run a shell command instead of a login shell')
    .option('-d, --detach', 'do not attach; print the target')
    .option('-w, --wait', 'keep trying while the host is unreachable')
    .option('--cwd <DIR>', 'start here instead of in the home directory')
    .option('-e, --env <K=V>', 'set a variable (repeatable)', variable)
    .option('--cols <N>', 'width until a terminal attaches', whole(1, MAX_COLS))
    .option('--rows <N>', 'height until a terminal attaches', whole(1, MAX_ROWS))
    .option(
      '--ring-buffer-size <BYTES>',
      'output kept for clients that are away',
      bytes(RING_BYTES.min, RING_BYTES.max),
    )
    .addOption(new Option('--classifier <NAME>', 'how the state is judged').choices(CLASSIFIERS))
    .option('--idle-threshold-ms <MS>', 'silence that makes the session idle', whole(0, DAY_MS))
    .option('--debounce-ms <MS>', 'how long any other state must last', whole(0, DAY_MS))
    .option('--kill-process-group', 'kill ends every process of the session (the default)')
    .option('--no-kill-process-group', 'kill ends only the first process')
    .option('--linger <TIME>', 'end the session after so long with no client', duration)
    .option('--max-time <TIME>', 'end the session after so long', duration)
    .option('--restart <POLICY>', 'on-failure[:N] starts a failed program again', restartPolicy)
    .option('--on-exit <CMD>', 'run this on the host when the session ends')
    .option('--on-idle <CMD>', 'run this on the host whenever it goes idle')
    .option('--on-blocked <CMD>', 'run this on the host whenever its program says that it needs you')
    .option('--keep-history', "keep the history on the host's disk, to outlast a power cut")
    .option('--no-keep-history', 'keep it only in memory (the default)')
    .option('--worktree <BRANCH>', 'start in a git worktree of --cwd, made or reused')
    .option('--record <FILE>', 'record the output on the host as asciicast v2');
}

export function jsonOption(command: Command): Command {
  return command.option('--json', 'print JSON');
}

/** Where commander's name for an option is not the config key's. */
const NEGATED = { escape: 'noEscape', redraw: 'noRedraw', serverStart: 'noServerStart' };

/** The options of a command and of the program. A `--no-` option that was not given must not override the config. */
export function flagsOf<Flags>(command: Command): Flags {
  const all = command.optsWithGlobals();
  if (command.getOptionValueSource('oauthRedirect') === 'default') all.oauthRedirect = undefined;
  for (const [name, key] of Object.entries(NEGATED)) if (all[name] === false) all[key] = true;
  const sshOptions = [
    // The tunnel may outlive this directory, and ssh expands % in a path.
    ...(all.identityFile ?? []).map(
      (file: string) =>
        `IdentityFile="${(file.startsWith('~') ? file : resolve(file)).replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`,
    ),
    ...(all.jump === undefined ? [] : [`ProxyJump=${all.jump}`]),
    ...(all.inet ? ['AddressFamily=inet'] : all.inet6 ? ['AddressFamily=inet6'] : []),
    ...(all.sshOption ?? []),
  ];
  return Object.assign(Object.create(null), all, { sshOptions: sshOptions.length > 0 ? sshOptions : undefined });
}

/** The option that `word` names, if the next word is its value. */
export function optionAwaitingValue(options: readonly Option[], word: string | undefined): Option | undefined {
  if (word === undefined) return undefined;
  // In -nl, the last letter is the one that may take a value, unless an earlier one has taken the rest.
  const takesValue = (letter: string): boolean =>
    options.some(({ required, short }) => required && short === `-${letter}`);
  const lastLetter = /^-\w+$/.test(word) && ![...word.slice(1, -1)].some(takesValue) ? `-${word.at(-1)}` : undefined;
  return options.find(
    ({ required, short, long }) => required && (word === long || (short !== undefined && lastLetter === short)),
  );
}
