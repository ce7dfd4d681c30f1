import { deferred, sleep } from '../../src/clock';
import { Interrupt } from '../../src/daemon/interrupt';
import { keysIn } from '../../src/screen/input';
import { CSI, moveTo } from '../../src/screen/sequences';
import { printable } from '../../src/text/printable';
import { styled } from '../../src/text/table';
import { fit, pad } from '../../src/text/width';
import type { SessionStatus } from '../../src/wire/session';
import { enterRawMode, leaveRawMode, put, terminalSize } from '../client/terminal';
import { captureText } from '../core/capture';
import type { Host } from '../core/host';
import { type Entry, type Survey, survey } from '../core/listing';
import { needsAttention } from './attention';
import { type Actions, Editing } from './editing';
import { byUrgency, sessionTable } from './listing';

const UP_KEYS = ['k', '\x10', '\x1b[A', '\x1bOA'];
const DOWN_KEYS = ['j', '\x0e', '\x1b[B', '\x1bOB'];
const REFRESH_MS = 500;

/** The live list of sessions, with a preview of the selected one. */
export class Board {
  private readonly surveys = new Map<string, Survey>();
  private readonly surveying = new Set<string>();
  private readonly outcome = deferred<Entry | undefined>();
  private readonly done = new AbortController();
  private preview = { id: '', lines: [''], final: false };
  private previewing = false;
  private painted = '';
  private readonly editing: Editing | undefined;

  constructor(
    private readonly hosts: () => Promise<Host[]>,
    private readonly purpose: 'watch' | 'pick' | 'switch',
    private selectedId?: string,
    actions?: Actions,
  ) {
    this.editing = actions && new Editing(actions, { created: this.outcome.resolve, changed: () => this.draw() });
  }

  /** Takes the terminal, and shows the board until the user picks a session or leaves. */
  async choose(): Promise<Entry | undefined> {
    const onKeys = (chunk: Buffer): void => {
      for (const key of keysIn(chunk)) this.press(key);
    };
    const redraw = (): void => this.draw(true);
    const interrupt = new Interrupt();
    void interrupt.exitCode.then(() => this.outcome.resolve(undefined));
    await this.refreshAll(300);
    enterRawMode();
    put(`${CSI}?1049h${CSI}?25l`);
    process.stdin.on('data', onKeys).resume();
    process.stdout.on('resize', redraw);
    try {
      return await this.show();
    } finally {
      interrupt.dispose();
      process.stdin.off('data', onKeys).pause();
      process.stdout.off('resize', redraw);
      put(`${CSI}?25h${CSI}?1049l`);
      leaveRawMode();
    }
  }

  /** As `choose`, on a screen that the caller has cleared. The caller passes on keys, and calls `draw` after a resize. */
  async show(): Promise<Entry | undefined> {
    this.draw(true);
    void this.keepFresh().catch(this.outcome.reject);
    return this.outcome.promise.finally(() => this.done.abort());
  }

  close(): void {
    this.done.abort();
    this.outcome.resolve(undefined);
  }

  private get entries(): Entry[] {
    return byUrgency([...this.surveys.values()].flatMap(({ entries }) => entries));
  }

  private get selected(): Entry | undefined {
    const { entries } = this;
    return entries.find(({ session }) => session.id === this.selectedId) ?? entries[0];
  }

  press(key: string): void {
    const { entries, selected } = this;
    const step = UP_KEYS.includes(key) ? -1 : Number(DOWN_KEYS.includes(key));
    if (this.editing?.press(key, selected)) {
      this.draw();
    } else if (step !== 0 && selected) {
      this.selectedId = (entries[entries.indexOf(selected) + step] ?? selected).session.id;
      this.draw();
      void this.refreshPreview();
    } else if ((key === '\r' || key === '\n') && selected && selected.session.state !== 'lost') {
      this.outcome.resolve(selected);
    } else if (['q', '\x1b', '\x03', '\x04'].includes(key)) {
      this.outcome.resolve(undefined);
    }
  }

  private async keepFresh(): Promise<void> {
    if (this.surveys.size === 0) await this.refreshAll(0);
    while (!this.done.signal.aborted) {
      void this.refreshPreview();
      await sleep(REFRESH_MS, this.done.signal);
      if (!this.done.signal.aborted) await this.refreshAll(0);
    }
  }

  /** Each host answers in its own time, so one that is unreachable holds up no other. */
  private async refreshAll(waitMs: number): Promise<void> {
    const hosts = await this.hosts();
    for (const name of this.surveys.keys()) if (!hosts.some((host) => host.name === name)) this.surveys.delete(name);
    await Promise.race([Promise.all(hosts.map((host) => this.refresh(host))), sleep(waitMs)]);
  }

  private async refresh(host: Host): Promise<void> {
    const before = this.surveys.get(host.name) ?? { entries: [] };
    this.surveys.set(host.name, before);
    if (this.surveying.has(host.name)) return;
    this.surveying.add(host.name);
    const after = await survey(host);
    this.surveying.delete(host.name);
    // In an outage the last known sessions stay, so that what changed meanwhile still rings.
    this.surveys.set(host.name, after.problem ? { ...before, problem: after.problem } : after);
    const latest = (id: string): SessionStatus | undefined =>
      after.entries.find(({ session }) => session.id === id)?.session;
    const rings =
      this.purpose === 'watch' &&
      !after.problem &&
      before.entries.some(({ session }) => needsAttention(session, latest(session.id)));
    if (rings && !this.done.signal.aborted) put('\x07');
    this.draw();
  }

  private async refreshPreview(): Promise<void> {
    const { selected } = this;
    if (!selected || this.previewing || (this.preview.final && this.preview.id === selected.session.id)) return;
    const { id, rows, alive } = selected.session;
    this.previewing = true;
    const signal = AbortSignal.timeout(3000);
    const text = await captureText(
      selected.host,
      id,
      { lines: rows, preview: true },
      { mode: 'passive', signal },
    ).catch(() => '');
    this.previewing = false;
    this.preview = { id, lines: text.trimEnd().split('\n'), final: !alive };
    this.draw();
    if (this.selected?.session.id !== id && !this.done.signal.aborted) void this.refreshPreview();
  }

  draw(force = false): void {
    if (this.done.signal.aborted || (!force && this.painted === '')) return;
    const { cols, rows } = terminalSize();
    const { entries, selected } = this;
    const index = selected ? entries.indexOf(selected) : 0;
    const [header = '', ...lines] = sessionTable(entries, cols - 3);
    const room = Math.max(1, Math.floor(rows / 2) - 2);
    const first = Math.max(0, index - room + 1);
    const text = (line: string): string => fit(printable(line), cols - 1);
    const problems = [...this.surveys.values()].flatMap(({ problem }) => problem ?? []);
    const keys = `Enter attaches, j/k or arrows move, ${this.editing ? 'n new, r rename, x kill, Esc returns' : 'q leaves'}`;
    const rule = styled(text(`── ${keys} ${'─'.repeat(cols)}`.slice(0, cols - 1)), '2');
    const waiting = this.surveys.size === 0 || this.surveying.size > 0;
    const list = [
      styled(`  ${header}`, '1'),
      ...lines
        .slice(first, first + room)
        .map((line, at) => (first + at === index ? styled(pad(`> ${line}`, cols - 1), '7') : `  ${line}`)),
      ...(entries.length + problems.length === 0 ? [waiting && this.purpose === 'switch' ? '' : '  no sessions'] : []),
      ...problems.map((problem) => styled(text(`  ${problem}`), '31')),
      this.editing?.line ? styled(text(this.editing.line), '1') : rule,
    ];
    const shown =
      this.preview.id === selected?.session.id
        ? this.preview.lines.slice(-Math.max(1, rows - list.length)).map(text)
        : [];
    // Each row is reached by its number, because a session beneath the board may have left a scroll region.
    const drawn = [...list, ...shown].slice(0, rows).map((line, y) => `${moveTo(0, y)}${line}${CSI}K`);
    const painting = `${drawn.join('')}${CSI}J`;
    if (force || painting !== this.painted) put(painting);
    this.painted = painting;
  }
}
