import type { Query, Screen } from '../../src/screen/screen';

/** A terminal that is alive and has said nothing for this long does not know the query. */
const UNANSWERED_MS = 5000;
const MAX_MARKS = 4096;

/** What `Answers` needs to know of a terminal. */
export interface Respondent {
  /** The next output byte that it will be sent. */
  readonly cursor: number;
}

interface Mark {
  query: Query;
  /** The one client that gets to see the query. */
  owner: Respondent | undefined;
  at: number;
}

/** Sees to it that each terminal query gets one answer: from the active terminal, or else from the screen model. */
export class Answers {
  private marks: Mark[] = [];
  private awaited: Mark[] = [];
  /** Queries that a terminal was sent but the keeper answered. Its late answers are dropped. */
  private superseded: Mark[] = [];

  constructor(
    private readonly screen: Pick<Screen, 'answer'>,
    private readonly type: (answer: Buffer) => void,
  ) {}

  get waiting(): boolean {
    return this.awaited.length > 0;
  }

  assign(queries: readonly Query[], owner: Respondent | undefined, now: number): void {
    const marks = queries.map((query) => ({ query, owner, at: now }));
    this.marks = this.marks.concat(marks).slice(-MAX_MARKS);
    this.awaited = this.awaited.concat(marks);
  }

  /** Answers for every owner that is not `able` to any more. */
  review(now: number, able: (owner: Respondent) => boolean): void {
    this.awaited = this.awaited.slice(-MAX_MARKS * 16).filter((mark) => {
      if (mark.owner && able(mark.owner)) return now - mark.at < UNANSWERED_MS;
      if (mark.owner && mark.owner.cursor >= mark.query.end)
        this.superseded = [...this.superseded.slice(-MAX_MARKS), mark];
      else mark.owner = undefined;
      this.type(Buffer.from(this.screen.answer(mark.query)));
      return false;
    });
  }

  /** The first query that ends after `cursor` and that this client must not see. */
  nextHidden(client: Respondent, cursor: number): Query | undefined {
    const first = this.marks.findLastIndex(({ query }) => query.end <= cursor) + 1;
    return this.marks.slice(first).find(({ owner }) => owner !== client)?.query;
  }

  /** Notes the answers in a terminal's input, and returns the input without those that came too late. */
  filter(client: Respondent, input: Buffer): Buffer {
    if (this.superseded.length === 0 && this.awaited.length === 0) return input;
    let text = input.toString('latin1');
    const strike = ({ owner, query }: Mark): boolean => {
      const before = text;
      if (owner === client) text = text.replace(query.kind.reply, '');
      return text !== before;
    };
    this.superseded = this.superseded.filter((mark) => !strike(mark));
    const kept = Buffer.from(text, 'latin1');
    this.awaited = this.awaited.filter((mark) => !strike(mark));
    return kept;
  }

  forget(client: Respondent): void {
    this.superseded = this.superseded.filter(({ owner }) => owner !== client);
  }
}
