// Wraps the normal page's lines again for a new size. xterm.js cuts the cursor's line off instead, and drops the
// rows that no longer fit its history.
import type { Size } from '../wire/terminal';
import { wrappedWidth } from './rows';
import { copyCells, type Page, type Row } from './xterm';

/** `y` counts from the first row of the history. */
interface Place {
  x: number;
  y: number;
}

export interface Layout {
  rows: Row[];
  /** The index of the screen's top row. */
  top: number;
  cursor: Place;
  saved: Place;
}

/** Appends the rows of one line to `into`, and returns where its cell number `offset` has gone. */
function rewrap(line: Row[], widths: number[], blank: Row, into: Row[]): (offset: number) => Place {
  const cols = blank.length;
  const first = into.length;
  const starts = [0];
  const addRow = (isWrapped: boolean): Row => {
    const row = Object.assign(blank.clone(), { isWrapped });
    into.push(row);
    return row;
  };
  let target = addRow(line[0]?.isWrapped === true && first === 0);
  let x = 0;
  let offset = 0;
  line.forEach((row, index) => {
    const width = widths[index] ?? 0;
    for (let from = 0; from < width; ) {
      let count = Math.min(width - from, cols - x);
      if (count > 0 && row.getWidth(from + count - 1) === 2 && from + count < width) count--;
      copyCells(row, from, target, x, count);
      [from, x, offset] = [from + count, x + count, offset + count];
      if (from >= width) break;
      [target, x] = [addRow(true), 0];
      starts.push(offset);
    }
  });
  return (wanted) => {
    const index = starts.findLastIndex((start) => start <= wanted);
    return { x: Math.min(cols, wanted - (starts[index] ?? 0)), y: first + index };
  };
}

/** Lays `rows` out in `cols` columns, and moves the `places` with their text. */
function rewrapAll(page: Page, rows: Row[], oldCols: number, cols: number, places: Place[]): Row[] {
  const result: Row[] = [];
  const blank = page.getBlankLine(undefined, false);
  blank.resize(cols, page.getNullCell());
  const before = places.map((place) => ({ ...place }));
  for (let first = 0, end = 1; first < rows.length; first = end++) {
    while (rows[end]?.isWrapped && rows[end]?.getTrimmedLength()) end++;
    const line = rows.slice(first, end);
    const widths = line.map((row, index) => {
      const next = line[index + 1];
      return next ? wrappedWidth(row, next, oldCols) : Math.min(oldCols, row.getTrimmedLength());
    });
    let placeOf: (offset: number) => Place;
    if (line[0] && line.length === 1 && (widths[0] ?? 0) <= cols) {
      const y = result.push(line[0]) - 1;
      line[0].resize(cols, page.getNullCell());
      placeOf = (offset) => ({ x: offset === widths[0] ? offset : Math.min(offset, cols - 1), y });
    } else {
      placeOf = rewrap(line, widths, blank, result);
    }
    const moved = (x: number, index: number): Place => placeOf(widths.slice(0, index).reduce((a, b) => a + b, x));
    line.forEach((row, index) => {
      const { marks = [] } = row;
      row.marks = undefined;
      for (const { x, body } of marks) {
        const place = moved(x, index);
        const target = result[place.y];
        if (target) target.marks = [...(target.marks ?? []), { x: place.x, body }];
      }
    });
    before.forEach(({ x, y }, index) => {
      if (y >= first && y < end) Object.assign(places[index] ?? {}, moved(x, y - first));
    });
  }
  return result;
}

export function reflow(page: Page, old: Size, { cols, rows }: Size): Layout {
  const cursor = { x: page.x, y: page.ybase + page.y };
  const saved = { x: page.saved?.x ?? 0, y: page.ybase + (page.saved?.y ?? 0) };
  const top = { x: 0, y: page.ybase };
  // A lower window loses the rows below the cursor first, and empty ones there make room for longer lines.
  let end = page.ybase + Math.max(page.y + 1, Math.min(old.rows, rows));
  while (end > cursor.y + 1 && page.lines.get(end - 1)?.getTrimmedLength() === 0) end--;
  const full = end === page.ybase + old.rows;
  const kept = Array.from({ length: end }, (_, index) => page.lines.get(index) ?? []).flat();
  const savedBelow = Math.max(0, saved.y - (end - 1));
  saved.y -= savedBelow;
  const all = cols === old.cols ? kept : rewrapAll(page, kept, old.cols, cols, [cursor, saved, top]);
  saved.y += savedBelow;
  // A full screen stays full, with rows from the history if need be.
  const first = Math.min(cursor.y, Math.max(full ? 0 : top.y, all.length - rows));
  return { rows: all.slice(0, first + rows), top: first, cursor, saved };
}
