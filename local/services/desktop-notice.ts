import { run, which } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import { IS_WSL, SYSTEM } from '../../src/platform';
import { windowsProgram } from './windows';

/** The words are a session's, so in each of these they are data and never part of a script. */
function commandFor(title: string, text: string): { argv: string[]; input?: string } {
  if (SYSTEM === 'macos') {
    const script = ['on run argv', 'display notification (item 2 of argv) with title (item 1 of argv)', 'end run'];
    return { argv: ['osascript', ...script.flatMap((line) => ['-e', line]), '--', title, text] };
  }
  const powershell = IS_WSL ? windowsProgram('powershell.exe') : undefined;
  if (powershell) {
    const script = [
      '[Console]::InputEncoding = [Text.Encoding]::UTF8',
      'Add-Type -AssemblyName System.Windows.Forms',
      '$icon = New-Object Windows.Forms.NotifyIcon -Property @{Icon = [Drawing.SystemIcons]::Information; Visible = $true}',
      '$icon.ShowBalloonTip(5000, [Console]::ReadLine(), [Console]::ReadLine(), 0)',
      'Start-Sleep 5',
      '$icon.Dispose()',
    ];
    return {
      argv: [powershell, '-NoProfile', '-Command', script.join('; ')],
      input: `${title}\n${text || 'hawser'}\n`,
    };
  }
  // notify-send reads backslashes in the body, and the desktop reads markup.
  const plain = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;').replaceAll('\\', '\\\\');
  return { argv: ['notify-send', '--app-name=hawser', '--', title, plain] };
}

export function desktopNotifier(): string {
  return commandFor('', '').argv[0] ?? '';
}

export async function notifyDesktop(title: string, text: string): Promise<void> {
  const {
    argv: [program = '', ...args],
    input,
  } = commandFor(title, text);
  if (!which(program)) throw new HawserError(`notify = "desktop" needs ${program}, which is not on PATH`);
  const { ok, stderr } = await run(program, args, { input });
  if (!ok) throw new HawserError(`${program} could not show a notice: ${stderr.split('\n')[0]}`);
}
