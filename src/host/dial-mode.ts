import * as v from 'valibot';

/**
 * What to do if the host is not connected: try `now` and fail with the attempt, wait `patient`ly through
 * an outage, `hold` on even through a refused login, or stay `passive` and fail at once.
 */
export const DialMode = v.picklist(['now', 'patient', 'hold', 'passive']);
export type DialMode = v.InferOutput<typeof DialMode>;
