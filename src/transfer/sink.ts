import type { Writable } from 'node:stream';
import { causeOf, HawserError } from '../errors';
import type { Item } from './messages';

/** What the receiver wants next for one item. */
export type Step =
  | { type: 'send'; offset: number }
  | { type: 'skip'; identical: boolean }
  | { type: 'digest'; bytes: number }
  | { type: 'confirm' };

export interface Content {
  write(data: Buffer): void | Promise<void>;
  commit(): void | Promise<void>;
  /** Leaves off. What has arrived is kept for the next try if it is `sound`. */
  abandon(sound: boolean): void;
}

/** One item on its way in. Whatever a method throws fails this item alone. */
export interface Arrival {
  first(): Step | Promise<Step>;
  compare?(digests: readonly string[]): Promise<Step>;
  confirmed?(replace: boolean): Step | Promise<Step>;
  open(): Content;
  /** The item will not be opened after all. */
  abandon?(): void;
}

export interface Sink {
  arrival(item: Item): Arrival;
  finish(fail: (path: string, cause: string) => void): void;
}

/** A failure after which no other item could succeed. */
export class SinkBroken extends HawserError {}

/** Writes the content of every file, one after the other, to a pipe. */
export class PipeSink implements Sink {
  constructor(private readonly output: Writable) {}

  arrival({ kind }: Item): Arrival {
    const write = (data: Buffer): Promise<void> =>
      new Promise((resolve, reject) => {
        this.output.write(data, (error) =>
          error ? reject(new SinkBroken(`cannot write the output: ${causeOf(error)}`)) : resolve(),
        );
      });
    return {
      first: () => {
        if (kind === 'link') throw new Error('a symbolic link cannot go into a pipe');
        return kind === 'directory' ? { type: 'skip', identical: false } : { type: 'send', offset: 0 };
      },
      open: () => ({ write, commit: () => {}, abandon: () => {} }),
    };
  }

  finish(): void {}
}
