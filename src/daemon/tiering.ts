/**
 * V8 flags for a process on the path of an echo. That code runs a few times a second, far too seldom for V8
 * to optimise it unasked. The second flag exists only in Node 20; later versions have a quicker middle tier.
 */
export const EAGER_TIERING = [
  '--always-sparkplug',
  ...(process.versions.node.startsWith('20.') ? ['--interrupt-budget=2000'] : []),
];

/** Takes the second flag back. Prediction has much more code than an echo, and optimising all of it delays keys. */
export const USUAL_TIERING = process.versions.node.startsWith('20.') ? ['--interrupt-budget=67584'] : [];
