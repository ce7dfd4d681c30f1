import { printable } from './printable';
import { fit, pad, widthOf } from './width';

const GAP = '  ';
const MIN_CELLS = 5;

/** Lines up rows of text. To fit `width`, the `loose` columns are cut, and after that the ends of the lines. */
export function table(
  rows: readonly (readonly string[])[],
  width = Number.POSITIVE_INFINITY,
  loose: readonly number[] = [],
): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => widthOf(row[column] ?? ''))));
  const total = (): number => widths.reduce((sum, cellCount) => sum + cellCount + GAP.length, -GAP.length);
  const widestLoose = (): number => Math.max(...loose.map((column) => widths[column] ?? 0));
  while (total() > width && widestLoose() > MIN_CELLS) {
    const widest = loose.find((column) => widths[column] === widestLoose()) ?? 0;
    widths[widest] = widestLoose() - 1;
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
