// Generated output, with tmux as the judge.
import { existsSync, statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Display } from '../../local/client/display';
import { clipboardGuard } from '../../local/client/guard';
import { Emulator } from '../../src/screen/emulator';
import { paint } from '../../src/screen/paint';
import { penCodes } from '../../src/screen/rows';
import { Screen } from '../../src/screen/screen';
import { openLab, until, writeFile } from '../lab';
import { controlFunctions, disguisedClipboardUse } from '../lab/sequences';

const SIZE = { cols: 14, rows: 6 };
const STATE = `cursor_x cursor_y cursor_flag alternate_on scroll_region_upper scroll_region_lower mouse_standard_flag
  mouse_button_flag mouse_all_flag mouse_sgr_flag keypad_cursor_flag keypad_flag insert_flag origin_flag wrap_flag pane_tabs`
  .split(/\s+/)
  .map((name) => `${name}=#{${name}}`)
  .join(' ');
const DONE = '\x1b]2;done\x07';
/** Shows the pen, the character set, the tab stops and whether a wrap is due. */
const PROBE = 'q\tx';
const player = (file) => `stty raw -echo; cat ${file}; exec sleep 1000`;

/** tmux spells the same cells in more than one way, so its capture is read back into cells. */
function pictureOf(capture) {
  const [state, ...rows] = capture.split('\n');
  const emulator = new Emulator({ cols: 2 * SIZE.cols, rows: SIZE.rows + 2 }, 0);
  emulator.feed(Buffer.from(`\x1b)0${rows.join('\r\n').replace(/(?<=[[;])5:3(?=[;m])/g, '53')}`));
  const cells = rows.slice(0, SIZE.rows).map((_, y) => {
    const row = emulator.page.lines.get(y);
    const cell = (x) =>
      row.getString(x).trim() ? `${row.getString(x)}(${penCodes(row.loadCell(x, { extended: { _ext: 0 } }))})` : '.';
    return Array.from({ length: SIZE.cols }, (_, x) => cell(x).replace('(0)', '')).join('');
  });
  return [state, ...cells];
}

const CAPTURE = (target) => ['display', '-p', '-t', target, STATE, ';', 'capture-pane', '-p', '-e', '-t', target];

/** Plays each output in a window of its own, and returns what they show. */
async function play(lab, outputs) {
  const pane = lab.laptop.pane(['sleep', '1000'], SIZE);
  const pictures = [];
  for (let first = 0; first < outputs.length; first += 20) {
    const numbers = outputs.slice(first, first + 20).map((_, index) => String(first + index + 1));
    const file = (number) => writeFile(lab.laptop.path(`output-${lab.count++}`), outputs[number - 1] + DONE);
    pane.tmux(...numbers.flatMap((number) => ['new-window', '-d', '-t', number, player(file(number)), ';']));
    await until(() => pane.tmux('list-windows', '-F', '#{pane_title}').match(/^done$/gm)?.length === numbers.length);
    const captures = pane.tmux(
      ...numbers.flatMap((number) => [...CAPTURE(`:${number}`), ';', 'kill-window', '-t', number, ';']),
    );
    pictures.push(...captures.split(/^(?=cursor_x)/m).map(pictureOf));
  }
  return pictures;
}

test('a painting gives the cells, colours, cursor and modes that the output itself gives', async () => {
  const lab = await openLab();
  const outputs = fc.sample(controlFunctions(SIZE, 24), 60);
  const paintings = outputs.map((output) => {
    const screen = new Screen(SIZE, 50);
    screen.write(Buffer.from(output));
    return paint(screen.emulator, 'history');
  });
  const pictures = await play(
    lab,
    [...outputs, ...paintings].map((output) => output + PROBE),
  );
  for (const [index, output] of outputs.entries())
    expect.soft(pictures[outputs.length + index], JSON.stringify(output)).toEqual(pictures[index]);
});

test('so does attaching to a session that was detached all the while', async () => {
  const lab = await openLab();
  const outputs = fc.sample(controlFunctions(SIZE, 60), 2);
  const direct = await play(lab, outputs);
  for (const [index, output] of outputs.entries()) {
    const file = writeFile(lab.hostPath(`output-${index}`), `${output}${DONE}\x1b[5n`);
    const script = `stty raw -echo; touch ${file}.ready; head -c 1 >/dev/null; cat ${file}; head -c 4 > ${file}.read; exec cat`;
    const first = lab.laptop.terminal(['new', `devbox:s${index}`, '-c', script], SIZE);
    await until(() => existsSync(`${file}.ready`));
    await first.see('\x1b[22;0t');
    first.type('~.');
    await first.exited;
    await lab.laptop.must('input', `devbox:s${index}`, 'x');
    await until(() => existsSync(`${file}.read`) && statSync(`${file}.read`).size > 0);
    const pane = lab.laptop.pane(['hawser', 'attach', `devbox:s${index}`], SIZE);
    await expect.poll(() => pictureOf(pane.tmux(...CAPTURE(':'))), { timeout: 15_000 }).toEqual(direct[index]);
  }
});

test('no spelling that tmux takes for a clipboard write gets past the guard', async () => {
  const lab = await openLab();
  const uses = fc.sample(disguisedClipboardUse, 3000);
  const buffersAfter = async (outputs) => {
    const file = writeFile(
      lab.laptop.path(`output-${lab.count++}`),
      Buffer.concat([...outputs, Buffer.from(`\x1b\\${DONE}`)]),
    );
    const pane = lab.laptop.pane(['sh', '-c', `read go; ${player(file)}`]);
    pane.tmux('set', '-g', 'set-clipboard', 'on', ';', 'send-keys', 'Enter');
    await until(() => pane.show('#{pane_title}') === 'done');
    return pane.tmux('list-buffers');
  };
  const guarded = [];
  const display = new Display((data) => guarded.push(Buffer.from(data)), SIZE, [
    clipboardGuard({ on: false, admit: () => false }),
  ]);
  for (const use of uses) display.write(use);
  expect(await buffersAfter(uses)).toContain('evil');
  expect(await buffersAfter(guarded)).toBe('');
});
