import { INPUT } from './grammar';
import { tokenize } from './tokenizer';

/** One read from a terminal as single characters and whole sequences. What only looks like the start of one is characters. */
export function keysIn(input: Buffer): string[] {
  return [...tokenize(input, INPUT)].flatMap((token) => {
    const text = Buffer.from(token.bytes, 'latin1').toString();
    return token.kind !== 'text' && token.ending === 'complete' ? [text] : [...text];
  });
}
