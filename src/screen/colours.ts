// A colour's slot is `4;INDEX` for the palette, or the number of its OSC: `10` text, `11` background, `12` cursor,
// and up to `19` for the pointer and the selection.
import { osc } from './sequences';

const KITTY_SLOTS = new Map([
  ['foreground', '10'],
  ['background', '11'],
  ['cursor', '12'],
  ['selection_background', '17'],
  ['selection_foreground', '19'],
]);
/** xterm's first sixteen. */
const BASIC = [
  0x000000, 0xcd0000, 0x00cd00, 0xcdcd00, 0x0000ee, 0xcd00cd, 0x00cdcd, 0xe5e5e5, 0x7f7f7f, 0xff0000, 0x00ff00,
  0xffff00, 0x5c5cff, 0xff00ff, 0x00ffff, 0xffffff,
];
/** The numbers of the sequences that set, ask for and reset colours. */
export const COLOUR_OSCS = [4, 21, 104, ...Array.from({ length: 10 }, (_, index) => [10 + index, 110 + index]).flat()];

export function kittySlot(key: string): string | undefined {
  return /^\d{1,3}$/.test(key) ? `4;${Number(key)}` : KITTY_SLOTS.get(key);
}

/** The slots that an OSC names, each with a colour, with `?` to ask for it, or with nothing to reset it. */
export function colourRequests(body: string): [slot: string, value: string][] {
  const code = Number.parseInt(body, 10);
  if (!COLOUR_OSCS.includes(code)) return [];
  const parts = body.split(';').slice(1);
  const inPalette = (index: unknown): string => `4;${Number(index) & 0xff}`;
  if (code === 4) return parts.flatMap((value, at) => (at % 2 && value ? [[inPalette(parts[at - 1]), value]] : []));
  if (code === 104) return (parts[0] ? parts : [...Array(256).keys()]).map((index) => [inPalette(index), '']);
  if (code > 104) return [[String(code - 100), '']];
  if (code < 20) return parts.slice(0, 20 - code).flatMap((value, at) => (value ? [[String(code + at), value]] : []));
  return parts.flatMap((part) => {
    const [key = '', value = ''] = part.split('=');
    const slot = kittySlot(key);
    return slot ? [[slot, value]] : [];
  });
}

/** Red, green and blue from 0 to 0xffff, of `rgb:R/G/B` or `#RGB` with any number of digits. */
function channelsOf(colour: string): number[] | undefined {
  const digits = colour.startsWith('#')
    ? new RegExp(`^#${`([\\da-f]{${Math.floor(colour.length / 3) || 1}})`.repeat(3)}$`, 'i').exec(colour)
    : /^rgba?:([\da-f]{1,4})\/([\da-f]{1,4})\/([\da-f]{1,4})/i.exec(colour);
  return digits?.slice(1).map((hex) => Math.round((Number.parseInt(hex, 16) * 0xffff) / (16 ** hex.length - 1)));
}

function spell(channels: number[]): string {
  return `rgb:${channels.map((channel) => channel.toString(16).padStart(4, '0')).join('/')}`;
}

/** A colour as terminals report it. Nothing for a colour's name. */
export function asReported(colour: string): string | undefined {
  const channels = channelsOf(colour);
  return channels && spell(channels);
}

export function isLight(colour: string): boolean {
  const [red = 0, green = 0, blue = 0] = channelsOf(colour) ?? [];
  return 0.299 * red + 0.587 * green + 0.114 * blue > 0x8000;
}

/** What xterm has in this slot, on a light or a dark background. */
export function usualColour(slot: string, light: boolean): string {
  const of = (...bytes: number[]): string => spell(bytes.map((byte) => byte * 0x101));
  const grey = (byte: number): string => of(byte, byte, byte);
  if (!slot.startsWith('4;')) return grey(['11', '14', '16', '19'].includes(slot) === light ? 0xff : 0);
  const index = Number(slot.slice(2));
  const basic = BASIC[index];
  if (basic !== undefined) return of(basic >> 16, (basic >> 8) & 0xff, basic & 0xff);
  if (index >= 232) return grey(8 + (index - 232) * 10);
  return of(...[36, 6, 1].map((step) => Math.floor((index - 16) / step) % 6).map((level) => level && 55 + level * 40));
}

/** The colours that a program has changed. */
export class Colours {
  readonly changed = new Map<string, string>();

  /** Takes the body of any OSC. */
  apply(body: string): void {
    for (const [slot, value] of colourRequests(body)) {
      if (value === '') this.changed.delete(slot);
      else if (/^[\w#:/. ]{1,64}$/.test(value)) this.changed.set(slot, value);
    }
  }

  paint(): string {
    return [...this.changed].map(([slot, colour]) => osc(`${slot};${colour}`)).join('');
  }

  leave(): string {
    return [...this.changed.keys()].map((slot) => osc(slot.startsWith('4;') ? `10${slot}` : `1${slot}`)).join('');
  }
}
