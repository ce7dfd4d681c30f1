// Draws docs/session.svg from three captures of a real session whose link is cut and mended.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Lab, ROOT, writeFile } from '../tests/lab/lab';

const [COLS, ROWS] = [88, 8];
const CELL = { width: 8.4, height: 18 };
const PANEL_HEIGHT = (ROWS + 2.5) * CELL.height;

function panel([caption, screen]: [string, string], index: number): string {
  const top = index * PANEL_HEIGHT + 1.5 * CELL.height;
  const rows = screen.split('\n').flatMap((line, y) => {
    const text = line
      .replace(/\x1b\[[\d;]*m/g, '')
      .trimEnd()
      .replaceAll('&', '&amp;')
      .replaceAll('<', '&lt;');
    const rowTop = top + 4 + y * CELL.height;
    const inverse = line.includes('\x1b[7m');
    const bar = inverse
      ? `<rect x="6" y="${rowTop}" width="${COLS * CELL.width}" height="${CELL.height}" fill="#ddd"/>`
      : '';
    return text
      ? [`${bar}<text x="8" y="${rowTop + 14}" fill="${inverse ? '#111' : '#ddd'}" xml:space="preserve">${text}</text>`]
      : [];
  });
  const frame = `<rect y="${top}" width="100%" height="${ROWS * CELL.height + 8}" rx="6" fill="#1c1e24"/>`;
  return [`<text y="${top - 7}" fill="#777" font-family="sans-serif">${caption}</text>`, frame, ...rows].join('\n');
}

const lab = await Lab.create();
try {
  writeFile(
    lab.hostPath('build'),
    '#!/bin/sh\nfor n in 1 2 3 4 5; do echo "compiled part $n of 5"; sleep 1; done\n',
    0o755,
  );
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:work'], { cols: COLS, rows: ROWS });
  const shots: [string, string][] = [];
  await pane.see('host$');
  pane.line('./build');
  await pane.see('part 2');
  shots.push(['A build runs on devbox, and the link is cut.', pane.screen('-e')]);
  lab.link.refuse();
  await pane.see('(4s)');
  pane.line('echo back');
  await pane.see('10 keys held');
  shots.push(['The build goes on there. Keys are held and counted.', pane.screen('-e')]);
  lab.link.restore();
  await pane.see('\nback\nhost$');
  shots.push(['The link is back: every line has arrived, and the status line has left no trace.', pane.screen('-e')]);
  const size = `width="${Math.ceil(COLS * CELL.width + 12)}" height="${shots.length * PANEL_HEIGHT}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="monospace" font-size="14">\n${shots.map(panel).join('\n')}\n</svg>\n`;
  writeFileSync(join(ROOT, 'docs/session.svg'), svg);
} finally {
  await lab.close();
}
