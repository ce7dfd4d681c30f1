import type { Board } from '../board/board';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import type { Entry } from '../core/listing';
import type { Display } from './display';
import { keysOf } from './key-meanings';
import { sessionSize } from './terminal';

/** Shows the board over a session, and gives it the keys meanwhile. */
export class Switching {
  private open: { board: Board; uncover(): void } | undefined;

  /** `onChange` is called when the board comes and when it goes. */
  constructor(
    private readonly laptop: Laptop,
    private readonly host: Host,
    private readonly readOnly: boolean,
    private readonly onChange: () => void,
  ) {}

  /** Gives the session that the user picks, or has created. */
  async choose(display: Display, currentId: string): Promise<Entry | undefined> {
    if (this.open) return undefined;
    const { laptop, host } = this;
    const { switcher }: typeof import('./switcher') = require('./switcher');
    const size = this.readOnly ? undefined : sessionSize(laptop.settings(host.name).statusBar);
    const board = switcher(laptop, host, currentId, size);
    this.open = { board, uncover: display.cover() };
    this.onChange();
    return board.show().finally(() => this.close());
  }

  /** Returns whether the input was for the board. The terminal's replies to the session are not. */
  takes({ bytes, keys }: { bytes: string; keys: number }): boolean {
    if (!this.open || keys === 0) return false;
    for (const key of keysOf(bytes)) this.open.board.press(key);
    return true;
  }

  resized(): void {
    this.open?.board.draw(true);
  }

  close(): void {
    const { open } = this;
    this.open = undefined;
    open?.board.close();
    open?.uncover();
    if (open) this.onChange();
  }
}
