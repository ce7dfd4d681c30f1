import { osc } from '../../src/screen/sequences';
import type { Laptop } from '../core/laptop';
import { NoticeWatcher } from '../services/notices';

/** What raises this terminal's own notification. Terminals that have none ignore the last form. */
export function notification(title: string, text: string, env: NodeJS.ProcessEnv): string {
  const term = env.TERM ?? '';
  const whole = `hawser: ${[title, text].filter(Boolean).join(': ')}`;
  // tmux and screen pass on nothing but the bell.
  if (/^(tmux|screen)/.test(term)) return '\x07';
  if (term === 'xterm-kitty') return osc(`99;;${whole}`);
  if (/^(foot|rxvt)/.test(term) || env.VTE_VERSION || env.KONSOLE_VERSION)
    return osc(`777;notify;${title.replaceAll(';', ',')};${text || 'hawser'}`);
  return osc(`9;${whole}`);
}

/** Shows other sessions' notices over this one until `signal` aborts. Of several terminals, one raises the notification. */
export function showNotices(
  laptop: Laptop,
  user: { notify(text: string): void; toTerminal(sequence: string): void },
  signal: AbortSignal,
): Promise<void> {
  const watcher = new NoticeWatcher(
    laptop,
    'terminal',
    ({ title, text, first }, host) => {
      user.notify([title, text].filter(Boolean).join(': '));
      if (first && laptop.settings(host).notify === 'terminal') user.toTerminal(notification(title, text, process.env));
    },
    signal,
  );
  return watcher.run();
}
