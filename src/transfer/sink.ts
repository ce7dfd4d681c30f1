import type { Writable } from 'node:stream';
import { causeOf, HawserError } from '../errors';
import type { Signature } from './delta';
import type { Item } from './messages';

/** What the receiver wants next for one item. */
export type Step =
  | { type: 'send'; offset: number; holes?: boolean }
  /** `changed` is for a directory that has been made, and for anything that a dry run would copy. */
  | { type: 'skip'; identical: boolean; changed?: boolean }
  | { type: 'digest'; bytes: number }
  | { type: 'confirm' };

export interface Content {
  write(data: Buffer): void | Promise<void>;
  /** Only after a step with `holes`. */
  skip?(bytes: number): void;
  /** Bytes of the file that is being replaced, good until the next call. Only after `describeBasis`. */
  readBasis?(at: number, bytes: number): Buffer;
  commit(): void | Promise<void>;
  /** Leaves off. What has arrived is kept for the next try if it is `sound`. */
  abandon(sound: boolean): void;
}

/** One item on its way in. Whatever a method throws fails this item alone. */
export interface Arrival {
  first(): Step | Promise<Step>;
  compare?(digests: readonly string[]): Promise<Step>;
  confirmed?(replace: boolean): Step | Promise<Step>;
  /** Describes the file that the item will replace, if that is worth it. Only after a step to send. */
  describeBasis?(): Promise<Signature | undefined> | undefined;
  open(): Content;
  /** The item will not be opened after all. */
  abandon?(): void;
}

/** How a sink tells both sides what it has done at the end. */
export interface Finishing {
  /** Whether anything has failed so far, on either side. */
  readonly flawless: boolean;
  fail(path: string, cause: string): void;
  note(path: string, text: string): void;
  deleted(path: string): void;
}

export interface Sink {
  /** Whether the two sides are told of each item that is copied or deleted. */
  readonly itemizes?: boolean;
  arrival(item: Item): Arrival;
  /** Returns true if the transfer must run once more. */
  finish(finishing: Finishing): boolean;
}

export const SKIP = { type: 'skip', identical: false } satisfies Step;

/** An item that needs no data. */
export function settledBy(first: () => Step): Arrival {
  return {
    first,
    open: () => {
      throw new Error('its data was not asked for');
    },
  };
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
        return kind === 'directory' ? SKIP : { type: 'send', offset: 0 };
      },
      open: () => ({ write, commit: () => {}, abandon: () => {} }),
    };
  }

  finish(): boolean {
    return false;
  }
}
