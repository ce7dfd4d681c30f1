/** For each output in one answer. A model pays for every character. */
export const MAX_ANSWER_CHARACTERS = 32_000;

/** Text of any length, of which the beginning and the end are kept. */
export class BoundedText {
  private head = '';
  private tail = '';
  private cut = 0;

  add(text: string): void {
    const room = Math.max(0, MAX_ANSWER_CHARACTERS / 4 - this.head.length);
    const rest = this.tail + text.slice(room);
    this.head += text.slice(0, room);
    this.tail = rest.slice(-0.75 * MAX_ANSWER_CHARACTERS);
    this.cut += rest.length - this.tail.length;
  }

  /** All since the last time, with a line in the place of what was cut. */
  take(): string {
    const { head, tail, cut } = this;
    Object.assign(this, { head: '', tail: '', cut: 0 });
    return cut === 0 ? head + tail : `${head}\n[hawser: ${cut} characters were cut here]\n${tail}`;
  }
}

export function bounded(text: string): string {
  const kept = new BoundedText();
  kept.add(text);
  return kept.take();
}
