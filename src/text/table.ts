import { printable } from './printable';
import { fit, pad, widthOf } from './width';

const GAP = '  ';
const MIN_CELLS = 8;

/** Lines up rows of text. To fit `width`, the widest columns are cut. */
export function table(rows: readonly (readonly string[])[], width = Number.POSITIVE_INFINITY): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => widthOf(row[column] ?? ''))));
  const total = (): number => widths.reduce((sum, cellCount) => sum + cellCount + GAP.length, -GAP.length);
  // The first column names the row, so it is cut last.
  for (const first of [1, 0]) {
    while (total() > width && Math.max(...widths.slice(first)) > MIN_CELLS) {
      const widest = widths.indexOf(Math.max(...widths.slice(first)), first);
      widths[widest] = (widths[widest] ?? 0) - 1;
    }
  }
  return cells.map((row) =>
    fit(
      row
        .map((cell, column) => pad(fit(cell, widths[column] ?? 0), widths[column] ?? 0))
        .join(GAP)
        .trimEnd(),
      width,
    ),
  );
}

/** The width to fit stdout to: the terminal's, or none in a pipe. */
export function outputWidth(): number | undefined {
  return (process.stdout.isTTY && process.stdout.columns) || undefined;
}

export function printLines(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

export function usesColour(): boolean {
  return process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

/** `codes` are SGR parameters. */
export function styled(text: string, codes: string): string {
  return usesColour() ? `\x1b[${codes}m${text}\x1b[0m` : text;
}
