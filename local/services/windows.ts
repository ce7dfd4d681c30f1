// Windows' own programs, as WSL runs them.
import { which } from '../../src/daemon/run';

/** WSL can be told to leave these off PATH. */
const WINDOWS_PATH = '/mnt/c/Windows/System32:/mnt/c/Windows/System32/WindowsPowerShell/v1.0';
const SET_CLIPBOARD =
  '[Console]::InputEncoding = [Text.Encoding]::UTF8; Set-Clipboard -Value ([Console]::In.ReadToEnd())';

export function windowsProgram(name: string): string | undefined {
  return which(name) ?? which(name, WINDOWS_PATH);
}

/** Not `cmd.exe /c start`, which would run whatever follows a & in the URL. */
export function windowsOpeners(url: string): string[][] {
  const safe = url.replaceAll('"', '%22');
  return [
    [windowsProgram('rundll32.exe') ?? 'rundll32.exe', 'url.dll,FileProtocolHandler', safe],
    ['wslview', safe],
  ];
}

/** clip.exe is quick, but reads bytes in the console's code page unless a byte order mark says otherwise. */
export function windowsCopiers(text: Buffer): { argv: string[]; input: Buffer }[] {
  const clip = [windowsProgram('clip.exe') ?? 'clip.exe'];
  if (text.every((byte) => byte < 0x80)) return [{ argv: clip, input: text }];
  const powershell = windowsProgram('powershell.exe') ?? 'powershell.exe';
  return [
    { argv: [powershell, '-NoProfile', '-NonInteractive', '-Command', SET_CLIPBOARD], input: text },
    { argv: clip, input: Buffer.from(`\ufeff${text}`, 'utf16le') },
  ];
}
