import { bytesOf } from '../../src/screen/filter';
import { INPUT } from '../../src/screen/grammar';
import { isProbe, PROBE_ANSWER } from '../../src/screen/program-status';
import { isAlwaysAnswered, isReport, replyIn, settles } from '../../src/screen/queries';
import type { Query, Screen } from '../../src/screen/screen';
import { type Token, tokenize } from '../../src/screen/tokenizer';

/** A terminal that is alive and has said nothing for this long does not know the query. */
const UNANSWERED_MS = 5000;
const MAX_MARKS = 4096;

/** What `Answers` needs to know of a terminal. */
export interface Respondent {
  /** The next output byte that it will be sent. */
  readonly cursor: number;
  /** It is known to have received the output before this byte. */
  readonly confirmed: number;
}

interface Mark {
  query: Query;
  /** The one client that gets to see the query. */
  owner: Respondent | undefined;
  at: number;
  /** The replies that the owner has yet to give. */
  subjects: string[];
}

function firstAnswered(marks: Mark[], owner: Respondent, replied: string[]): Mark | undefined {
  return marks.find((mark) => mark.owner === owner && mark.subjects.some((asked) => isAnswered(asked, replied)));
}

function isAnswered(asked: string, replied: string[]): boolean {
  return replied.some((subject) => settles(subject, asked));
}

/** Removes what a reply settles from `marks`. Terminals answer in order, so the owner has ignored all before it. */
function strike(marks: Mark[], owner: Respondent, replied: string[]): Mark[] | undefined {
  const mark = firstAnswered(marks, owner, replied);
  if (!mark) return undefined;
  const index = marks.indexOf(mark);
  const first = mark.subjects.findIndex((asked) => isAnswered(asked, replied));
  mark.subjects = mark.subjects.slice(first + replied.length);
  return marks.filter(
    (other, at) => at > index || other.owner !== owner || (other === mark && mark.subjects.length > 0),
  );
}

/** Sees to it that each terminal query gets one answer: from the active terminal, or else from the screen model. */
export class Answers {
  private marks: Mark[] = [];
  private awaited: Mark[] = [];
  /** Queries that a terminal was sent but the keeper answered. Its late answers are dropped. */
  private superseded: Mark[] = [];

  constructor(
    private readonly screen: Pick<Screen, 'answer' | 'standIn' | 'size'>,
    private readonly type: (answer: Buffer) => void,
  ) {}

  get waiting(): boolean {
    return this.awaited.length > 0;
  }

  assign(queries: readonly Query[], owner: Respondent | undefined, now: number): void {
    // It is the keeper that understands status reports, so no terminal is asked about them.
    const ownerOf = ({ sequence }: Query): Respondent | undefined => (isProbe(sequence) ? undefined : owner);
    const marks = queries.map((query) => ({ query, owner: ownerOf(query), at: now, subjects: query.subjects }));
    this.marks = this.marks.concat(marks).slice(-MAX_MARKS);
    this.awaited = this.awaited.concat(marks);
  }

  /** Answers for every owner that is not `able` to any more. */
  review(now: number, able: (owner: Respondent) => boolean): void {
    let behindTerminal = false;
    this.awaited = this.awaited.slice(-MAX_MARKS * 16).filter((mark) => {
      const { owner, query, subjects } = mark;
      if (owner && able(owner)) {
        const waits = now - mark.at < UNANSWERED_MS;
        behindTerminal ||= waits;
        return waits;
      }
      if (behindTerminal && isProbe(query.sequence)) return true;
      // The terminal has had its chance, and the program has stopped listening. An answer now would be typed text.
      if (owner && owner.confirmed >= query.sequence.end && !subjects.some(isAlwaysAnswered)) return false;
      if (owner && owner.cursor >= query.sequence.end) this.superseded = [...this.superseded.slice(-MAX_MARKS), mark];
      else mark.owner = undefined;
      this.type(Buffer.from(this.screen.answer(query)));
      return false;
    });
  }

  /** The first query that ends after `cursor` and that this client must not see. */
  nextHidden(client: object, cursor: number): Query | undefined {
    const first = this.marks.findLastIndex(({ query }) => query.sequence.end <= cursor) + 1;
    return this.marks.slice(first).find(({ owner }) => owner !== client)?.query;
  }

  /**
   * Notes the replies in a terminal's input, and returns the input without those that the program must not get.
   * `active` says that this is the terminal to ask. `typed` says that a person made some of the input.
   */
  filter(client: Respondent, input: Buffer, active: boolean): { bytes: Buffer; typed: boolean } {
    const tokens = input.includes(0x1b) ? [...tokenize(input, INPUT)] : [];
    const typed = tokens.length === 0 ? input.length > 0 : !tokens.every(isReport);
    if (tokens.length === 0 && !this.waiting) return { bytes: input, typed };
    const kept = tokens.flatMap((token) => {
      const struck = firstAnswered(this.awaited, client, replyIn(token) ?? []);
      if (!this.passes(client, token, active || typed)) return [];
      return struck ? [...this.dueProbes(struck.query.sequence.start), token, ...this.dueProbes()] : [token];
    });
    // A terminal answers at once, so what it has left open when the next key comes it will never answer.
    if (typed && this.waiting)
      this.awaited = this.awaited.filter(
        ({ owner, query }) => owner !== client || query.sequence.end > client.confirmed,
      );
    return {
      bytes: kept.length === tokens.length && kept.every((token, at) => token === tokens[at]) ? input : bytesOf(kept),
      typed,
    };
  }

  forget(client: object): void {
    this.superseded = this.superseded.filter(({ owner }) => owner !== client);
  }

  /** The answers to probes that end by byte number `end` and that no open query stands before. */
  private dueProbes(end = Number.POSITIVE_INFINITY): Token[] {
    const waiting = this.awaited.findIndex(({ query: { sequence } }) => !isProbe(sequence) || sequence.end > end);
    const due = this.awaited.splice(0, waiting < 0 ? this.awaited.length : waiting);
    return due.map(() => ({ kind: 'text', bytes: PROBE_ANSWER, start: 0, end: PROBE_ANSWER.length, plain: false }));
  }

  private passes(client: Respondent, token: Token, active: boolean): boolean {
    const replied = replyIn(token);
    if (!replied || token.kind === 'text') return true;
    // The keeper reports sizes itself, for the session's need not be this terminal's.
    if (replied[0] === 'resized') return false;
    if (active) this.screen.standIn.learn(token, this.screen.size);
    const superseded = strike(this.superseded, client, replied);
    if (superseded) {
      this.superseded = superseded;
      return false;
    }
    const awaited = strike(this.awaited, client, replied);
    if (awaited) this.forget(client);
    this.awaited = awaited ?? this.awaited;
    // Every terminal replies to an image that all are shown. A cursor report may also be the key F3.
    return awaited !== undefined || active || replied[0] === 'cursor';
  }
}
