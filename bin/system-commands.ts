import { Argument } from 'commander';
import type { Definition } from './define';
import { jsonOption, sshOptions } from './options';
import { duration, SHELLS } from './values';

export const SYSTEM_COMMANDS: Definition[] = [
  {
    usage: 'connect <DEST>',
    aliases: ['c'],
    about: 'Start a tunnel; other commands do this by themselves',
    options: [
      (command) =>
        command
          .option('-n, --name <NAME>', "the host's name until disconnect")
          .option('-f, --foreground', 'stay, and disconnect at Ctrl-C')
          .option('--dry-run', 'show how it would connect')
          .option('--no-server-start', 'use only a supervisor that is already running'),
      jsonOption,
      sshOptions,
    ],
    examples: ['hawser connect me@10.0.0.5:2222 -n lab', 'hawser connect devbox --dry-run'],
    run: async (c) => (await import('../local/commands/connect')).connect(c.required(0), c.flags()),
  },
  {
    usage: 'disconnect <HOST>',
    aliases: ['dc'],
    about: 'Stop a tunnel; the sessions go on',
    options: [jsonOption, sshOptions],
    examples: ['hawser disconnect devbox'],
    run: async (c) => (await import('../local/commands/connect')).disconnect(c.required(0), c.flags()),
  },
  {
    usage: 'tunnels',
    aliases: ['tun'],
    about: 'List tunnels with their transport, state and round trip',
    options: [jsonOption, sshOptions],
    examples: ['hawser tunnels --json'],
    run: async (c) => (await import('../local/commands/connect')).tunnels(c.flags()),
  },
  {
    usage: 'server',
    aliases: ['s'],
    about: "Start this machine's supervisor by hand",
    options: [(command) => command.option('-f, --foreground', 'run it in this process')],
    examples: ['hawser server -f'],
    run: async (c) => (await import('../remote/supervisor/command')).server(c.flags()),
  },
  {
    usage: 'info',
    about: 'Show the version and where things are kept',
    options: [jsonOption],
    examples: ['hawser info --json'],
    run: async (c) => (await import('../local/commands/info')).info(c.flags()),
  },
  {
    usage: 'doctor [HOST]',
    about: 'Check the laptop and a host, and give the fix for each finding',
    options: [jsonOption, sshOptions],
    examples: ['hawser doctor devbox'],
    run: async (c) => (await import('../local/commands/doctor')).doctor(c.optional(0), c.flags()),
  },
  {
    usage: 'clean [HOST]',
    about: 'Remove ended sessions and other leftovers; a dry run without --force',
    options: [
      (command) =>
        command
          .option(
            '--older-than <TIME>',
            'only what has been left so long (default: 1h for sessions, else 24h)',
            duration,
          )
          .option('--force', 'remove them'),
      jsonOption,
      sshOptions,
    ],
    examples: ['hawser clean devbox --older-than 1h --force'],
    run: async (c) => (await import('../local/commands/clean')).clean(c.optional(0), c.flags()),
  },
  {
    usage: 'config-edit',
    about: 'Edit the config file, starting from a commented template',
    examples: ['EDITOR=nano hawser config-edit'],
    run: async (c) => (await import('../local/commands/config-edit')).configEdit(c.flags()),
  },
  {
    usage: 'completions',
    about: 'Print the completion script for a shell',
    options: [(command) => command.addArgument(new Argument('<SHELL>', 'the shell').choices(SHELLS))],
    examples: ['source <(hawser completions bash)', 'hawser completions fish > ~/.config/fish/completions/hawser.fish'],
    run: async (c) => (await import('./completion-scripts')).printScript(c.required(0)),
  },
  {
    usage: 'protocol-version',
    about: 'Print the version of the wire protocol',
    options: [jsonOption],
    examples: ['hawser protocol-version'],
    run: async (c) => (await import('../local/commands/info')).protocolVersion(c.flags()),
  },
  {
    usage: 'complete [WORD...]',
    about: 'Print the completions of the last word',
    hidden: true,
    run: async (c) => (await import('./complete')).complete(c.program, c.rest(0)),
  },
  {
    usage: 'manual',
    about: 'Print the man page',
    hidden: true,
    run: async (c) => (await import('./manual')).printManual(c.program),
  },
  {
    usage: 'askpass [PROMPT]',
    about: "Bring a question of the system's ssh to the tunnel",
    hidden: true,
    run: async (c) => (await import('../local/commands/askpass')).askpass(c.required(0)),
  },
];
