/** Quotes one word for a POSIX shell. */
export function quote(word: string): string {
  return /^[\w@%+:,./-][\w@%+=:,./-]*$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

export function quoteAll(words: readonly string[]): string {
  return words.map(quote).join(' ');
}

/** A backslash before each special character is the one way of quoting that sh, csh and fish share. Not for newlines. */
export function quoteForAnyShell(word: string): string {
  return word.replace(/[^\w@+=:,./\u0080-\uffff-]/g, '\\$&');
}
