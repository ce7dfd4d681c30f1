// The small files that put hawser and its browser shims first on a session's PATH, and keep them there
// when a login profile sets PATH from scratch.

import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ownCommand } from '../../src/daemon/own-command';
import { which } from '../../src/daemon/run';
import { SYSTEM } from '../../src/platform';
import { bundleDir } from '../../src/state/build';
import { readText, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { quote, quoteAll } from '../../src/text/quote';

const PREPEND = 'case $PATH in "$HAWSER_BIN":*) ;; *) PATH=$HAWSER_BIN:$PATH ;; esac';
/** Exported, it does the same at the first prompt of each login shell that is started inside the session. */
const AT_FIRST_PROMPT = `[ -z "\${HAWSER_BIN-}" ] || [ -n "\${_hawser_done-}" ] || { _hawser_done=1; ${PREPEND}; }`;
const HOOKED_SHELLS = ['bash', 'zsh', 'fish', 'sh', 'dash', 'ash', 'ksh', 'mksh'];

function restore(variable: string): string {
  return `if [ -n "$HAWSER_OWN_HOOK" ]; then export ${variable}="$HAWSER_OWN_HOOK"; else unset ${variable}; fi; unset HAWSER_OWN_HOOK`;
}

const HOOKS = {
  // In POSIX mode bash reads $ENV and nothing else, so this file reads the profiles as a login shell would.
  'bash-hook': `set +o posix
shopt -u inherit_errexit 2>/dev/null
${restore('ENV')}
[ "$HISTFILE" != "$HOME/.sh_history" ] || HISTFILE=$HOME/.bash_history
[ ! -r /etc/profile ] || . /etc/profile
if [ -r ~/.bash_profile ]; then . ~/.bash_profile
elif [ -r ~/.bash_login ]; then . ~/.bash_login
elif [ -r ~/.profile ]; then . ~/.profile
fi
${PREPEND}
[ -n "\${PROMPT_COMMAND-}" ] || { _hawser_done=1; export PROMPT_COMMAND=${quote(AT_FIRST_PROMPT)}; }
`,
  'sh-hook': `${restore('ENV')}
[ ! -r "$ENV" ] || . "$ENV"
${PREPEND}
`,
  '.zshenv': `${restore('ZDOTDIR')}
[ ! -r "\${ZDOTDIR:-$HOME}/.zshenv" ] || . "\${ZDOTDIR:-$HOME}/.zshenv"
_hawser_path() {
  ${PREPEND}
  precmd_functions=(\${precmd_functions:#_hawser_path})
}
precmd_functions+=(_hawser_path)
`,
};

/** tmux starts $SHELL as a login shell in each pane, and Debian's /etc/profile sets PATH from scratch. */
const TMUX = `#!/bin/sh
set -f
IFS=:
for directory in $PATH; do
  [ -x "$directory/tmux" ] && [ ! -d "$directory/tmux" ] && [ ! -e "$directory/bash-hook" ] || continue
  [ ! -x "$HAWSER_BIN/shells/\${SHELL##*/}" ] || [ "\${SHELL%/*}" = "$HAWSER_BIN/shells" ] ||
    export HAWSER_SHELL="$SHELL" SHELL="$HAWSER_BIN/shells/\${SHELL##*/}"
  exec "$directory/tmux" "$@"
done
echo 'tmux: not found' >&2
exit 127
`;

/** Stands in for the user's shell in tmux, under the same name, and starts it the way that a session does. */
function paneShell(name: string, bin: string): string {
  const { argv, env } = loginShell(name, bin, {});
  const hooks = Object.entries(env)
    .filter(([variable]) => variable !== 'HAWSER_OWN_HOOK')
    .map(([variable, value]) => `export HAWSER_OWN_HOOK="$${variable}" ${variable}=${quote(value)}\n`);
  return `#!/bin/sh
export SHELL="\${HAWSER_SHELL:-/bin/sh}"
[ $# = 0 ] || exec "$SHELL" "$@"
${hooks.join('')}exec "$SHELL" ${quoteAll(argv.slice(1))}
`;
}

/** Does not replace itself with Node, so that the starter can read the environment that the script was given. */
function starterScript(places: Places, supervisorPath: string): string {
  const starter = quoteAll([process.execPath, join(bundleDir(), 'starter.cjs'), places.dir, supervisorPath]);
  return `options=$NODE_OPTIONS
unset NODE_OPTIONS
${starter} "$PPID" "\${HAWSER_OPEN_FILES:-$(ulimit -S -n)}" "$options" "$@"
exit
`;
}

export function shimsDir(places: Places): string {
  return join(places.dir, 'bin');
}

/** The script that a login runs with /bin/sh to lend itself to the supervisor. */
export function starterPath(places: Places): string {
  return join(shimsDir(places), 'starter');
}

export function hasShims(places: Places): boolean {
  return existsSync(join(shimsDir(places), 'hawser'));
}

/** Writes the shims for the running bundle. Their paths never change, so old sessions get the new commands. */
export function writeShims(places: Places, supervisorPath: string): void {
  const bin = places.subdirectory('bin');
  const withTmux = SYSTEM === 'linux' && which('tmux', '/usr/local/bin:/usr/bin:/bin');
  if (withTmux) places.subdirectory('bin/shells');
  const runs = (...args: string[]): string => `#!/bin/sh\nexec ${ownCommand(...args)} "$@"\n`;
  const files = {
    hawser: runs(),
    'hawser-open': runs('open', '--'),
    'xdg-open': runs('open', '--instead-of', 'xdg-open', '--'),
    open: runs('open', '--instead-of', 'open', '--'),
    ...(withTmux && {
      ...Object.fromEntries(HOOKED_SHELLS.map((name) => [`shells/${name}`, paneShell(name, bin)])),
      tmux: TMUX,
    }),
    starter: starterScript(places, supervisorPath),
    ...HOOKS,
  };
  for (const [name, content] of Object.entries(files)) {
    if (readText(join(bin, name)) !== content)
      writeWhole(join(bin, name), content, content.startsWith('#!') ? 0o700 : 0o600);
  }
}

/** How to start an interactive login shell so that it ends up with the shims first. */
export function loginShell(
  shell: string,
  bin: string,
  env: Record<string, string>,
): { argv: string[]; env: Record<string, string> } {
  const hooked = (variable: string, value: string): Record<string, string> => ({
    HAWSER_OWN_HOOK: env[variable] ?? '',
    [variable]: value,
  });
  const name = basename(shell);
  // Apple's bash 3.2 does not read $ENV.
  if (name === 'bash' && !(SYSTEM === 'macos' && shell === '/bin/bash')) {
    return { argv: [shell, '--posix', '-l'], env: hooked('ENV', '$HAWSER_BIN/bash-hook') };
  }
  if (name === 'zsh') return { argv: [shell, '-l'], env: hooked('ZDOTDIR', bin) };
  if (name === 'fish') return { argv: [shell, '-l', '-C', 'set -gx PATH $HAWSER_BIN $PATH'], env: {} };
  return { argv: [shell, '-l'], env: /^(sh|dash|ash|m?ksh)$/.test(name) ? hooked('ENV', '$HAWSER_BIN/sh-hook') : {} };
}
