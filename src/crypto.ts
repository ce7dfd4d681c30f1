/** Loaded on first use, because it adds a twentieth to a command's start and most never need it. */
export function crypto(): typeof import('node:crypto') {
  return require('node:crypto');
}
