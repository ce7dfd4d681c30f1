// The laptop's browser and clipboard.
import { spawn } from 'node:child_process';
import { within } from '../../src/clock';
import { run, which } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import { IS_WSL, SYSTEM } from '../../src/platform';
import { formatBytes } from '../../src/text/units';
import { windowsCopiers, windowsOpeners } from './windows';

/** An opener that fails does so at once. One that still runs is the browser itself. */
const OPENER_MS = 700;
/** Terminals cut longer sequences short without a word. This makes one of 100,000 bytes. */
export const MAX_OSC52_BYTES = 74_994;
const CLIPBOARD_PROGRAMS = [
  ['pbcopy'],
  ['wl-copy'],
  ['xclip', '-selection', 'clipboard'],
  ['xsel', '--clipboard', '--input'],
];

/** The commands that may open a URL on this system, the best first. */
export function systemOpeners(url: string): string[][] {
  if (SYSTEM === 'macos') return [['open', url]];
  return IS_WSL
    ? [...windowsOpeners(url), ['xdg-open', url]]
    : [
        ['xdg-open', url],
        ['wslview', url],
      ];
}

export function copiers(text: Buffer): { argv: string[]; input: Buffer }[] {
  return [...(IS_WSL ? windowsCopiers(text) : []), ...CLIPBOARD_PROGRAMS.map((argv) => ({ argv, input: text }))];
}

function openers(url: string): string[][] {
  const chosen = (process.env.BROWSER?.split(':') ?? []).map((entry) => {
    const words = which(entry) ? [entry] : entry.trim().split(/\s+/);
    return words.some((word) => word.includes('%s'))
      ? words.map((word) => word.replace('%s', () => url))
      : [...words, url];
  });
  return [...chosen, ...systemOpeners(url)];
}

/** The URL is one argument, and no shell sees it. */
export async function openInBrowser(url: string): Promise<void> {
  for (const [program = '', ...args] of openers(url.replace(/\s/g, encodeURIComponent))) {
    if (!which(program)) continue;
    const child = spawn(program, args, { stdio: 'ignore', detached: true });
    child.unref();
    const failed = new Promise<boolean>((resolve) =>
      child.on('error', () => resolve(true)).on('exit', (code) => resolve(code !== 0)),
    );
    if (!(await within(OPENER_MS, failed))) return;
  }
  throw new HawserError('the laptop has no browser that hawser can start');
}

export async function copyToClipboard(text: Buffer, toTerminal: (sequence: string) => void): Promise<void> {
  // pbcopy reads its input in the locale's encoding.
  const env = SYSTEM === 'macos' ? { ...process.env, LC_ALL: 'en_US.UTF-8' } : process.env;
  for (const { argv, input } of copiers(text)) {
    const [program = '', ...args] = argv;
    if (which(program) && (await run(program, args, { input, env, detached: true, timeoutMs: 5000 })).ok) return;
  }
  if (text.length > MAX_OSC52_BYTES) {
    throw new HawserError(
      `through the terminal the clipboard limit is ${formatBytes(MAX_OSC52_BYTES)}; install wl-copy or xclip on the laptop`,
    );
  }
  toTerminal(`\x1b]52;c;${text.toString('base64')}\x07`);
}
