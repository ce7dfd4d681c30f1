import { ignore } from '../errors';
import { displayName, type FromReceiver, type FromSender } from './messages';

export type Action = 'copy' | 'delete';

/** How a transfer is going, as one side knows it. */
export class Report {
  totals: { files: number; bytes: number } | undefined;
  files = 0;
  identical = 0;
  /** Bytes that crossed the link. */
  bytes = 0;
  /** Bytes that the receiver already had. */
  reusedBytes = 0;
  failures = 0;
  /** The receiver has cleared the way for items that it passed over, so the transfer must run once more. */
  again = false;

  constructor(
    private readonly tell: (name: string, text: string, failed: boolean) => void = ignore,
    readonly changed: (action: Action, name: string) => void = ignore,
  ) {}

  fail(name: string, cause: string): void {
    this.failures++;
    this.tell(name, cause, true);
  }

  note(name: string, text: string): void {
    this.tell(name, text, false);
  }
}

/** What either side tells the other for its user. */
export type News = Extract<FromSender | FromReceiver, { type: 'failure' | 'notice' | 'change' }>;

export function isNews(message: FromSender | FromReceiver): message is News {
  return message.type === 'failure' || message.type === 'notice' || message.type === 'change';
}

export function takeNews(news: News, report: Report): void {
  const name = displayName(news.path) || './';
  if (news.type === 'failure') report.fail(name, news.cause);
  else if (news.type === 'notice') report.note(name, news.text);
  else report.changed(news.action, name);
}
