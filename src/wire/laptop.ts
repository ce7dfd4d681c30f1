// What a host may ask of the laptop. Each passes the laptop's policy first.
import * as v from 'valibot';
import { Destination, Forward } from '../forward/spec';
import { operation } from './calls';
import { Count, Empty } from './json';

export const MAX_URL_CHARACTERS = 16 * 1024;
export const MAX_CLIPBOARD_BYTES = 1024 * 1024;

/** The connection then carries the SSH agent protocol. */
export const agent = operation('agent', Empty, Empty);

export const open = operation('open', v.object({ url: v.string() }), v.object({ warnings: v.array(v.string()) }));

/** The text follows the reply, and a second reply says whether it reached the clipboard. */
export const copy = operation('copy', v.object({ bytes: Count }), Empty);
export const Copied = v.object({ error: v.optional(v.string()) });

/** The forward lasts as long as this connection. */
export const forward = operation('forward', Forward, v.object({ description: v.string() }));

/** The connection then leads to the destination, which the laptop resolves and dials. */
export const proxy = operation('proxy', Destination, Empty);
