import type { Definition } from './define';
import { attachOptions, jsonOption, newOptions, sshOptions } from './options';
import { duration, several, variable, whole } from './values';

export const SESSION_COMMANDS: Definition[] = [
  {
    usage: 'enter <TARGET> [ARGV...]',
    about: 'Attach to a session, creating it if it is missing (hawser HOST:NAME)',
    hidden: true,
    options: [newOptions, attachOptions, sshOptions],
    run: async (c) => (await import('../local/commands/new')).enter(c.required(0), c.rest(1), c.flags()),
  },
  {
    usage: 'new <TARGET> [ARGV...]',
    aliases: ['new-session'],
    about: 'Create a session and attach to it',
    options: [newOptions, attachOptions, sshOptions],
    examples: [
      'hawser new devbox:work',
      'hawser new -d devbox:build --cwd src/app -- make -j8',
      "hawser new -d devbox:web -c 'npm start' --restart on-failure:5",
    ],
    run: async (c) => (await import('../local/commands/new')).newSession(c.required(0), c.rest(1), c.flags()),
  },
  {
    usage: 'attach <TARGET>',
    aliases: ['a'],
    about: 'Attach to a session; given only a host, pick one',
    options: [
      (command) =>
        command
          .option('-c, --create', 'create the session if it is missing')
          .option('--force', 'detach the other clients')
          .option('--read-only', 'watch without typing or resizing'),
      attachOptions,
      sshOptions,
    ],
    examples: ['hawser attach devbox:work', 'hawser attach devbox:-'],
    run: async (c) => (await import('../local/commands/attach')).attach(c.required(0), c.flags()),
  },
  {
    usage: 'detach [TARGET]',
    about: "Detach a session's clients; inside a session, its own",
    options: [sshOptions],
    examples: ['hawser detach devbox:work'],
    run: async (c) => (await import('../local/commands/detach')).detach(c.optional(0), c.flags()),
  },
  {
    usage: 'tail <TARGET>',
    aliases: ['t'],
    about: "Follow a session's output; needs no terminal",
    options: [
      (command) =>
        command
          .option('-n, --lines <N>', 'begin with only the last N lines', whole(0, 2 ** 31))
          .option('-f, --follow', 'accepted; tail always follows'),
      sshOptions,
    ],
    examples: ['hawser tail devbox:build | grep -i error', 'hawser tail -n 20 devbox:build'],
    run: async (c) => (await import('../local/commands/tail')).tail(c.required(0), c.flags()),
  },
  {
    usage: 'ls [HOST]',
    aliases: ['list', 'list-sessions'],
    about: 'List the sessions of one host, or of local and every connected host',
    options: [jsonOption, sshOptions],
    examples: ['hawser ls', 'hawser ls devbox --json'],
    run: async (c) => (await import('../local/commands/ls')).ls(c.optional(0), c.flags()),
  },
  {
    usage: 'status <TARGET>',
    about: "Show a session's state",
    options: [jsonOption, sshOptions],
    examples: ['hawser status devbox:build --json'],
    run: async (c) => (await import('../local/commands/status')).status(c.required(0), c.flags()),
  },
  {
    usage: 'watch [HOST]',
    about: 'Show a live board of sessions; Enter attaches',
    options: [attachOptions, sshOptions],
    examples: ['hawser watch'],
    run: async (c) => (await import('../local/commands/watch')).watch(c.optional(0), c.flags()),
  },
  {
    usage: 'input <TARGET> [TEXT]',
    about: 'Type into a session; TEXT - reads stdin',
    options: [
      (command) =>
        command
          .option('--enter', 'press Enter at the end')
          .option('--key <KEY>', 'press a key after the text, such as C-c or Up (repeatable)', several)
          .option('--match <REGEX>', 'then wait until text that is drawn afterwards matches')
          .option('--timeout <S>', 'with --match, give up with exit code 124', duration),
      sshOptions,
    ],
    examples: ["hawser input devbox:work 'make test' --enter", 'hawser input devbox:work --key C-c'],
    run: async (c) => (await import('../local/commands/input')).input(c.required(0), c.optional(1), c.flags()),
  },
  {
    usage: 'capture <TARGET>',
    about: "Print a session's history and screen as text",
    options: [
      (command) =>
        command
          .option('--lines <N>', 'only the last N lines', whole(0, 2 ** 31))
          .option('--ansi', 'keep colours and links'),
      sshOptions,
    ],
    examples: ['hawser capture devbox:build --lines 20'],
    run: async (c) => (await import('../local/commands/capture')).capture(c.required(0), c.flags()),
  },
  {
    usage: 'wait <TARGET...>',
    about: 'Wait until sessions end, go idle, need you or show some text',
    options: [
      (command) =>
        command
          .option('--exit', 'until it ends, and give its exit code (the default)')
          .option('--idle', 'until it is idle or ends')
          .option('--blocked', 'until its program says that it needs you, or it ends')
          .option('--done', 'until its program says that it is done or has failed, or it ends')
          .option('--match <REGEX>', 'until its rendered text matches')
          .option('--new', 'with --match, look only at what comes from now on')
          .option('-A, --forward-agent', 'lend your SSH agent to these sessions while no terminal is attached')
          .option('--any', 'until the first of the sessions does, and print its target')
          .option('--timeout <S>', 'give up with exit code 124', duration),
      jsonOption,
      sshOptions,
    ],
    examples: [
      'hawser wait devbox:build',
      "hawser wait devbox:web --match 'listening on' --timeout 60",
      'hawser wait --any --idle devbox:a devbox:b',
    ],
    run: async (c) => (await import('../local/commands/wait')).wait(c.rest(0), c.flags()),
  },
  {
    usage: 'restore <TARGET...>',
    about: 'Start lost sessions again, detached; a host means all of its own',
    options: [
      (command) =>
        command
          .option('--run', 'run the command that each was created with, instead of a shell')
          .option('-e, --env <K=V>', 'set a variable (repeatable)', variable),
      sshOptions,
    ],
    examples: ['hawser restore devbox', 'hawser restore devbox:web --run'],
    run: async (c) => (await import('../local/commands/restore')).restore(c.rest(0), c.flags()),
  },
  {
    usage: 'rename <TARGET> <NAME>',
    about: 'Rename a session',
    options: [sshOptions],
    examples: ['hawser rename devbox:0 work'],
    run: async (c) => (await import('../local/commands/rename')).rename(c.required(0), c.required(1), c.flags()),
  },
  {
    usage: 'kill <TARGET...>',
    aliases: ['kill-session'],
    about: 'End sessions and all their processes',
    options: [(command) => command.option('-y, --yes', 'accepted for scripts; kill never asks'), sshOptions],
    examples: ['hawser kill devbox:build devbox:web'],
    run: async (c) => (await import('../local/commands/kill')).kill(c.rest(0), c.flags()),
  },
  {
    usage: 'kill-server <HOST>',
    about: 'End every session of a host, and its supervisor',
    options: [(command) => command.option('-y, --yes', 'do not ask'), sshOptions],
    examples: ['hawser kill-server devbox -y'],
    run: async (c) => (await import('../local/commands/kill')).killServer(c.required(0), c.flags()),
  },
];
