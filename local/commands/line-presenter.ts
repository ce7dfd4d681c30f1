import type { News, Presenter } from '../../src/host/presenter';
import { printable, say } from '../../src/text/printable';
import { askOnTerminal, hasTerminal } from '../../src/text/question';
import { formatBytes, progressBar } from '../../src/text/units';
import type { Question } from '../tunnel/protocol';

/** For commands that leave the terminal as it is. */
export class LinePresenter implements Presenter {
  private lastTrouble = '';

  constructor(private readonly verbose: boolean) {}

  get interactive(): boolean {
    return hasTerminal();
  }

  ask({ text, secret }: Question, withdrawn: AbortSignal): Promise<string | undefined> {
    return askOnTerminal(text, secret, withdrawn);
  }

  show(news: News): void {
    if (news.kind === 'notice' || (news.kind === 'step' && this.verbose)) say(news.text);
    if (news.kind === 'trouble' && this.verbose && news.text !== this.lastTrouble) say(news.text);
    if (news.kind === 'trouble') this.lastTrouble = news.text;
    if (news.kind !== 'progress' || !process.stderr.isTTY) return;
    const { text, done, total } = news;
    process.stderr.write(
      `\r${printable(text)} ${progressBar(done / total, 20)} ${Math.floor((100 * done) / total)}% of ${formatBytes(total)}\x1b[K${done === total ? '\n' : ''}`,
    );
  }
}
