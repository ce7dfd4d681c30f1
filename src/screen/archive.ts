const BATCH_ROWS = 256;

/** The oldest lines of the history, already drawn. A line takes its own bytes here, and 12 for every column in the emulator. */
export class Archive {
  private batches: Buffer[] = [];
  private rows: string[] = [];

  constructor(private readonly maxRows: number) {}

  /** `continued` says that the next row belongs to the same line. */
  add(drawn: string, continued: boolean): void {
    if (this.rows.push(continued ? drawn : `${drawn}\n`) < BATCH_ROWS) return;
    this.batches.push(Buffer.from(this.rows.splice(0).join('')));
    if ((this.batches.length - 1) * BATCH_ROWS >= this.maxRows) this.batches.shift();
  }

  clear(): void {
    this.batches = [];
    this.rows = [];
  }

  /** The last is the beginning of the line that the emulator's first row continues, and is usually empty. */
  get lines(): string[] {
    return [...this.batches, ...this.rows]
      .join('')
      .split('\n')
      .slice(-this.maxRows - 1);
  }
}
