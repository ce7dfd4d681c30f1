import { ignore } from '../errors';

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

  constructor(private readonly tell: (name: string, text: string) => void = ignore) {}

  fail(name: string, cause: string): void {
    this.failures++;
    this.tell(name, cause);
  }

  note(name: string, text: string): void {
    this.tell(name, text);
  }
}
