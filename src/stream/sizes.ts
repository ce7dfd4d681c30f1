// Measures that several parts of a stream must agree on.

/** Keys, echoes and acknowledgements are smaller than this. For so little, one copy is cheaper than a second write. */
export const SMALL_BYTES = 2048;
/** Bulk data is not cut into smaller frames, however small the window. */
export const MIN_FRAME_BYTES = 4096;
/** The longest that a receiver under load waits between acknowledgements. A sender's window allows for more queue. */
export const MAX_ACK_GAP_MS = 8;
