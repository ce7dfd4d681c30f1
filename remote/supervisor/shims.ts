// The small files that put hawser and its browser shims first on a session's PATH, and keep them there
// when a login profile sets PATH from scratch.

import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ownCommand } from '../../src/daemon/own-command';
import { readText, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';

const PREPEND = 'case $PATH in "$HAWSER_BIN":*) ;; *) PATH=$HAWSER_BIN:$PATH ;; esac';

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

export function hasShims(places: Places): boolean {
  return existsSync(join(places.dir, 'bin', 'hawser'));
}

/** Writes the shims for the running bundle. Their paths never change, so old sessions get the new commands. */
export function writeShims(places: Places): string {
  const bin = places.subdirectory('bin');
  const runs = (...args: string[]): string => `#!/bin/sh\nexec ${ownCommand(...args)} "$@"\n`;
  const files = {
    hawser: runs(),
    'hawser-open': runs('open', '--'),
    'xdg-open': runs('open', '--instead-of', 'xdg-open', '--'),
    open: runs('open', '--instead-of', 'open', '--'),
    ...HOOKS,
  };
  for (const [name, content] of Object.entries(files)) {
    if (readText(join(bin, name)) !== content) writeWhole(join(bin, name), content, name in HOOKS ? 0o600 : 0o700);
  }
  return bin;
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
  if (name === 'bash' && !(process.platform === 'darwin' && shell === '/bin/bash')) {
    return { argv: [shell, '--posix', '-l'], env: hooked('ENV', '$HAWSER_BIN/bash-hook') };
  }
  if (name === 'zsh') return { argv: [shell, '-l'], env: hooked('ZDOTDIR', bin) };
  if (name === 'fish') return { argv: [shell, '-l', '-C', 'set -gx PATH $HAWSER_BIN $PATH'], env: {} };
  return { argv: [shell, '-l'], env: /^(sh|dash|ash|m?ksh)$/.test(name) ? hooked('ENV', '$HAWSER_BIN/sh-hook') : {} };
}
