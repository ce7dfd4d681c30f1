// Stands in for a coding agent: it sends the bytes that one would.

export function report(state, message, more = '') {
  const text = message === undefined ? '' : `:msg=${Buffer.from(message).toString('base64')}`;
  return `\x1b]7501;state=${state}${text}${more}\x1b\\`;
}

/** A program that writes the first piece at once, and each further one after a line of input. Then it waits for one more. */
export function script(...pieces) {
  return ['sh', '-c', 'stty -echo; for piece; do printf %s "$piece"; read line; done', 'sh', ...pieces];
}
