// The image in the laptop's clipboard. Only the user's own keys lead here, and never a request from a host.
import { execFile } from 'node:child_process';
import { run, which } from '../../src/daemon/run';
import { codeOf, HawserError } from '../../src/errors';
import { IS_WSL, SYSTEM } from '../../src/platform';
import { formatBytes } from '../../src/text/units';
import { UPLOAD_LIMITS } from '../../src/wire/upload';
import { windowsProgram } from './windows';

const EXTENSIONS = { 'image/png': 'png', 'image/jpeg': 'jpg', 'image/gif': 'gif', 'image/webp': 'webp' };
/** Each program, with its arguments for listing the types and for reading one. */
const READERS: [program: string, list: string[], read: string[]][] = [
  ['wl-paste', ['--list-types'], ['--no-newline', '--type']],
  ['xclip', ['-selection', 'clipboard', '-o', '-t', 'TARGETS'], ['-selection', 'clipboard', '-o', '-t']],
];

export interface Image {
  bytes: Buffer;
  extension: string;
}

function tooLarge(): HawserError {
  return new HawserError(
    `the image is over ${formatBytes(UPLOAD_LIMITS.bytes)}; save it and use hawser cp`,
    'too-large',
  );
}

function outputOf(program: string, args: string[], maxBuffer: number): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    execFile(program, args, { encoding: 'buffer', maxBuffer, timeout: 30_000 }, (error, bytes) =>
      codeOf(error) === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER'
        ? reject(tooLarge())
        : resolve(error || bytes.length === 0 ? undefined : bytes),
    ).stdin?.end();
  });
}

/** AppleScript prints data in hex. */
async function imageOnMacos(): Promise<Image | undefined> {
  const printed = await outputOf('osascript', ['-e', 'the clipboard as «class PNGf»'], 2 * UPLOAD_LIMITS.bytes + 32);
  const at = printed?.indexOf('PNGf') ?? -1;
  return printed && at >= 0
    ? { bytes: Buffer.from(printed.toString('latin1', at + 4), 'hex'), extension: 'png' }
    : undefined;
}

async function imageOnWindows(powershell: string): Promise<Image | undefined> {
  const script = [
    'Add-Type -AssemblyName System.Windows.Forms',
    '$image = [Windows.Forms.Clipboard]::GetImage()',
    '$png = New-Object IO.MemoryStream',
    'if ($image) { $image.Save($png, [Drawing.Imaging.ImageFormat]::Png) }',
    '[Console]::Write([Convert]::ToBase64String($png.ToArray()))',
  ];
  const printed = await outputOf(
    powershell,
    ['-NoProfile', '-STA', '-Command', script.join('; ')],
    Math.ceil(UPLOAD_LIMITS.bytes / 3) * 4,
  );
  return printed && { bytes: Buffer.from(printed.toString('latin1'), 'base64'), extension: 'png' };
}

/** Undefined if the clipboard holds none. */
export async function clipboardImage(): Promise<Image | undefined> {
  if (SYSTEM === 'macos') return imageOnMacos();
  const powershell = IS_WSL ? windowsProgram('powershell.exe') : undefined;
  if (powershell) return imageOnWindows(powershell);
  const readers = READERS.filter(([program]) => which(program));
  if (readers.length === 0) throw new HawserError('to paste an image, install wl-clipboard or xclip', 'unsupported');
  for (const [program, list, read] of readers) {
    const offered = (await run(program, list, { timeoutMs: 3000 })).stdout.split('\n');
    const [type, extension = ''] = Object.entries(EXTENSIONS).find(([name]) => offered.includes(name)) ?? [];
    const bytes = type && (await outputOf(program, [...read, type], UPLOAD_LIMITS.bytes));
    if (bytes) return { bytes, extension };
  }
  return undefined;
}
