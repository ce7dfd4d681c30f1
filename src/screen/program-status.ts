// OSC 7501, by which a program says what it is doing. docs/agents.md has the format.
import { REPORT_KINDS, REPORT_STATES, type Report } from '../wire/report';
import { ESC, ST } from './sequences';
import type { Sequence } from './tokenizer';

const PREFIX = '7501;';
export const MAX_REPORT_BYTES = 4096;
export const MAX_RECORDS = 256;
export const PROBE_ANSWER = `${ESC}]${PREFIX}?:states=${REPORT_STATES.join()}:kinds=${REPORT_KINDS.join()}${ST}`;
export const CLEAR_REPORTS = `${ESC}]${PREFIX}state=clear${ST}`;
/** Of several parts of one program, the one that is shown. */
const URGENCY: Report['state'][] = ['blocked', 'working', 'error', 'done', 'idle'];

export function isProbe({ kind, body }: Sequence): boolean {
  return kind === 'osc' && /^7501;\?(?::|$)/.test(body);
}

export function isStatusReport(sequence: Sequence): boolean {
  const { kind, body, ending } = sequence;
  return kind === 'osc' && ending === 'complete' && body.startsWith(PREFIX) && !isProbe(sequence);
}

/** Undefined if it is not base64 of UTF-8 without control characters. */
function decoded(text = ''): string | undefined {
  const bytes = Buffer.from(text, 'base64');
  const plain = bytes.toString();
  const wellFormed = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}(?:==)?|[A-Za-z\d+/]{3}=?)?$/.test(text);
  return wellFormed && Buffer.from(plain).equals(bytes) && !/[\x00-\x1f\x7f-\x9f]/.test(plain) ? plain : undefined;
}

/** A report of null clears its record. Undefined is one to be dropped. */
function parse(body: string): { id: string; report: Report | null } | undefined {
  const pairs = body
    .slice(PREFIX.length)
    .split(':')
    .map((pair) => /^ *([^= ]*) *= *(.*?) *$/.exec(pair) ?? []);
  const fields = new Map(pairs.map(([, key, value]) => [key, value]));
  const id = fields.get('id') ?? '';
  const state = REPORT_STATES.find((name) => name === fields.get('state'));
  const [title, message] = [decoded(fields.get('title')), decoded(fields.get('msg'))];
  if (title === undefined || message === undefined) return undefined;
  if (!state) return fields.get('state') === 'clear' ? { id, report: null } : undefined;
  const progress = /^(?:100|\d\d?)$/.exec(fields.get('progress') ?? '')?.[0];
  const report = {
    state,
    kind: (state === 'blocked' && REPORT_KINDS.find((name) => name === fields.get('kind'))) || null,
    message: message || title || null,
    app: /^[!-~]{1,64}$/.exec(fields.get('app') ?? '')?.[0] ?? null,
    progress: progress === undefined ? null : Number(progress),
  };
  return { id, report };
}

/** The records that a terminal would keep, the one last changed at the end. */
export class ProgramStatus {
  private readonly records = new Map<string, { report: Report; body: string }>();
  private used = false;

  /** The program's own report, unless one of its parts is blocked or it has made none. */
  get report(): Report | null {
    const all = [...this.records.values()].map(({ report }) => report).reverse();
    const own = this.records.get('')?.report;
    const [urgent] = all.sort((a, b) => URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state));
    if (!urgent) return null;
    return own && urgent.state !== 'blocked' ? own : { ...urgent, app: urgent.app ?? own?.app ?? null };
  }

  /** Brings a terminal that understands reports up to date, whatever it has missed. */
  get replay(): Buffer {
    const reports = [...this.records.values()].map(({ body }) => `${ESC}]${body}${ST}`);
    return Buffer.from(this.used ? CLEAR_REPORTS + reports.join('') : '', 'latin1');
  }

  /** Takes each sequence of the output, and returns whether the records may have changed. */
  watch(sequence: Sequence): boolean {
    const { kind, body, start, end } = sequence;
    if (isStatusReport(sequence)) return end - start <= MAX_REPORT_BYTES && this.take(body);
    if (this.records.size === 0) return false;
    if (kind === 'esc' && body === 'c') this.records.clear();
    else if (kind === 'osc' && /^133;A(?:;|$)/.test(body)) this.programEnded();
    else return false;
    return true;
  }

  /** What is done or has failed stays, for whoever looks later. */
  programEnded(): void {
    for (const [id, { report }] of this.records)
      if (report.state === 'working' || report.state === 'blocked') this.records.delete(id);
  }

  private take(borrowed: string): boolean {
    // A copy, because a part of a string keeps the whole of it alive.
    const body = Buffer.from(borrowed, 'latin1').toString('latin1');
    const parsed = parse(body);
    if (!parsed) return false;
    const { id, report } = parsed;
    this.used = true;
    this.records.delete(id);
    if (report) this.records.set(id, { report, body });
    for (const other of report ? [] : this.records.keys())
      if (id === '' || other.startsWith(`${id}/`)) this.records.delete(other);
    if (this.records.size > MAX_RECORDS)
      this.records.delete([...this.records.keys()].find((other) => other !== '') ?? '');
    return true;
  }
}
