// The parts that hawser's own sequences are written with.

export const ESC = '\x1b';
export const CSI = '\x1b[';
export const ST = '\x1b\\';
/** Abandons whatever escape sequence a terminal is in the middle of. */
export const CANCEL = '\x18';
export const RESET_PEN = `${CSI}0m`;

export function osc(body: string): string {
  return `${ESC}]${body}${ST}`;
}

export function moveTo(x: number, y: number): string {
  return `${CSI}${y + 1};${x + 1}H`;
}

export function toColumn(x: number): string {
  return `${CSI}${x + 1}G`;
}
