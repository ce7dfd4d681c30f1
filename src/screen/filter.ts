import { CSI, ST } from './sequences';
import { halfCharacterLength, type Sequence, type Token } from './tokenizer';

/** Returns the sequence, another in its place, or nothing to drop it. */
export type Rule = (sequence: Sequence) => Sequence | undefined;

export function csiInPlaceOf({ start }: Sequence, body: string): Sequence {
  return { kind: 'csi', bytes: CSI + body, start, end: start + CSI.length + body.length, body, ending: 'complete' };
}

/** Whether some terminal may take what follows this token as the rest of it. */
export function leavesOpen(token: Token): boolean {
  if (token.kind === 'text') return halfCharacterLength(token.bytes) > 0;
  if (token.kind === 'control') return token.bytes !== '\x07';
  return token.ending !== 'complete' || token.bytes.endsWith('\xc2\x9c');
}

/** Drops and replaces whole tokens. The neighbours of one that is dropped never join into something new. */
export class Filter {
  private last: Token | undefined;

  constructor(private readonly rules: readonly Rule[]) {}

  apply(tokens: Iterable<Token>): Token[] {
    const kept: Token[] = [];
    for (const token of tokens) {
      const passed = token.kind === 'text' ? token : (this.judge(token) ?? this.separator(token));
      if (!passed) continue;
      kept.push(passed);
      this.last = passed;
    }
    return kept;
  }

  private judge(sequence: Sequence): Sequence | undefined {
    let passed: Sequence | undefined = sequence;
    for (const rule of this.rules) passed &&= rule(passed);
    return passed;
  }

  /** The string terminator does nothing, but its ESC ends what came before just as the dropped sequence did. */
  private separator({ start }: Sequence): Sequence | undefined {
    if (!this.last || !leavesOpen(this.last)) return undefined;
    return { kind: 'esc', bytes: ST, start, end: start + ST.length, body: '\\', ending: 'complete' };
  }
}

export function bytesOf(tokens: readonly Token[]): Buffer {
  let length = 0;
  for (const { bytes } of tokens) length += bytes.length;
  const all = Buffer.allocUnsafe(length);
  let at = 0;
  for (const { bytes } of tokens) at += all.write(bytes, at, 'latin1');
  return all;
}

/** As `bytesOf` without the copy, if the tokens were just read from `piece`, are all text, and began in it. */
export function textWithin(piece: Buffer, offset: number, tokens: readonly Token[]): Buffer | undefined {
  const [first, last] = [tokens[0], tokens.at(-1)];
  if (!first || !last || first.start < offset || tokens.some(({ kind }) => kind !== 'text')) return undefined;
  return last.end - first.start === piece.length ? piece : piece.subarray(first.start - offset, last.end - offset);
}
