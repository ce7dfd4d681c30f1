// Draws docs/session.svg from captures of a real session on a slow link that is cut and mended.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { usualColour } from '../src/screen/colours';
import { Emulator } from '../src/screen/emulator';
import { Lab, ROOT, writeFile } from '../tests/lab/lab';
import { pause } from '../tests/lab/until';

const [COLS, ROWS] = [92, 9];
const CELL = { width: 8.4, height: 18 };
const PANEL_HEIGHT = (ROWS + 2.5) * CELL.height;
const [INK, PAPER] = ['#ddd', '#1c1e24'];
const STYLES = { bold: 0x8000000, inverse: 0x4000000, underline: 0x10000000 };

function colourOf(packed: number, usual: string): string {
  return packed & 0x3000000
    ? usualColour(`4;${packed & 0xff}`, false).replace(/rgb:(..)..\/(..)..\/(..)../, '#$1$2$3')
    : usual;
}

/** A capture with colours, as runs of cells. A run's background reaches the row's end if it is the bar's. */
function rowsOf(capture: string, top: number): string[] {
  const emulator = new Emulator({ cols: COLS, rows: ROWS }, 0);
  emulator.feed(Buffer.from(capture.replace(/\n$/, '').replaceAll('\n', '\r\n')));
  const shapes = [];
  for (let y = 0; y < ROWS; y++) {
    const row = emulator.page.lines.get(y);
    const used = row.getTrimmedLength();
    for (let x = 0, end = 1; x < used; x = end++) {
      const [fg, bg] = [row.getFg(x), row.getBg(x)];
      while (end < used && row.getFg(end) === fg && row.getBg(end) === bg) end++;
      const colours = [colourOf(fg, INK), colourOf(bg, PAPER)];
      const [ink, paper] = fg & STYLES.inverse ? colours.reverse() : colours;
      const [left, rowTop] = [(8 + x * CELL.width).toFixed(1), top + y * CELL.height];
      const width = (cells) => (cells * CELL.width).toFixed(1);
      const text = row.translateToString(false, x, end).replaceAll('&', '&amp;').replaceAll('<', '&lt;');
      const style = `${fg & STYLES.bold ? ' font-weight="bold"' : ''}${fg & STYLES.underline ? ' text-decoration="underline"' : ''}`;
      if (paper !== PAPER)
        shapes.push(
          `<rect x="${left}" y="${rowTop}" width="${width(bg & 0x3000000 ? COLS - x : end - x)}" height="${CELL.height}" fill="${paper}"/>`,
        );
      if (text.trim())
        shapes.push(
          `<text x="${left}" y="${rowTop + 14}" textLength="${width(end - x)}" fill="${ink}"${style} xml:space="preserve">${text}</text>`,
        );
    }
  }
  return shapes;
}

function panel([caption, capture]: [string, string], index: number): string {
  const top = index * PANEL_HEIGHT + 1.5 * CELL.height;
  const frame = `<rect y="${top}" width="100%" height="${ROWS * CELL.height + 8}" rx="6" fill="${PAPER}"/>`;
  const title = `<text y="${top - 7}" fill="#777" font-family="sans-serif">${caption}</text>`;
  return [title, frame, ...rowsOf(capture, top + 4)].join('\n');
}

const lab = await Lab.create();
try {
  const build = `#!/bin/sh\nfor n in 1 2 3 4; do printf '\\033[32mcompiled\\033[m part %s of 4\\n' $n; sleep 1; done\n`;
  writeFile(lab.hostPath('build'), build, 0o755);
  const report = `state=blocked:kind=permission:msg=${Buffer.from('Run the migration?').toString('base64')}`;
  writeFile(
    lab.hostPath('agent'),
    `#!/bin/sh\nprintf 'Run the migration? [y/N] \\033]7501;${report}\\007'; read answer\n`,
    0o755,
  );
  await lab.laptop.must('new', '-d', 'devbox:agent', '--', './agent');
  lab.laptop.configure('[defaults]\nforward-agent = false\n');
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:work', '--status-bar'], { cols: COLS, rows: ROWS });
  const shots: [string, string][] = [];
  const shoot = (caption: string): number =>
    shots.push([caption, pane.screen('-e').replace(/\/tmp\/\S+/g, (home) => '~'.padEnd(home.length))]);
  await pane.see('host$');
  await pane.gone('hawser:');
  lab.link.reshape({ bitsPerSecond: 100e6, roundTripMs: 300, queueBytes: 1e6 });
  pane.line('./build');
  await pane.see('part 1');
  lab.link.refuse();
  await pane.see('(4s)');
  shoot('The link is cut in the middle of a build, which goes on.');
  lab.link.restore();
  await pane.see('4 of 4\nhost$');
  for (const key of 'git commit -m "Feels') await pause(150, pane.type(key));
  await pane.see(/│ \d{3} ?ms/);
  await pause(600);
  pane.type(' local"');
  await pane.see('local"');
  shoot('It is back, with every line. Keys show at once, underlined until the host has echoed them.');
  pane.keys('C-u', 'Enter', '~s');
  await pane.see('> devbox:work');
  pane.keys('k');
  await pane.see('[y/N]');
  shoot('Enter ~s shows every session, and switches to the one that is waiting for you.');
  const size = `width="${Math.ceil(COLS * CELL.width + 16)}" height="${shots.length * PANEL_HEIGHT}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="monospace" font-size="14">\n${shots.map(panel).join('\n')}\n</svg>\n`;
  writeFileSync(join(ROOT, 'docs/session.svg'), svg);
} finally {
  await lab.close();
}
