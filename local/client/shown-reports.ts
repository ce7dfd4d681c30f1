import type { Rule } from '../../src/screen/filter';
import { CLEAR_REPORTS, isStatusReport } from '../../src/screen/program-status';

/** Notes whether the terminal has been sent status reports, so that they do not outlast the session there. */
export class ShownReports {
  private any = false;

  readonly rule: Rule = (sequence) => {
    this.any ||= isStatusReport(sequence);
    return sequence;
  };

  get clearing(): string {
    return this.any ? CLEAR_REPORTS : '';
  }
}
