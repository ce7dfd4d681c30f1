import type { Emulator } from '../../src/screen/emulator';

/** From the bottom up. They are drawn in this order and erased in the opposite one. */
export const LAYER_NAMES = ['status', 'notices', 'question', 'predictions'] as const;
export type LayerName = (typeof LAYER_NAMES)[number];

/**
 * Something of hawser's own that is laid over the session's screen. `model` mirrors the terminal without any layer.
 * Drawing and erasing must not scroll, and must leave cursor, pen and modes as the model has them. Only the top
 * layer may leave the cursor elsewhere until it is erased.
 */
export interface Layer {
  /** Called again after each piece of output has reached the model. */
  draw(model: Emulator): Drawing;
}

export interface Drawing {
  text: string;
  /** The model has had no output since the drawing, but it may have been `resized`. */
  erase(model: Emulator, resized: boolean): string;
}
