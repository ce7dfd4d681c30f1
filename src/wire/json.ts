import * as v from 'valibot';
import { attempt, HawserError } from '../errors';
import { allocateFrame, HEADER_BYTES } from './frames';

export type Schema<Output, Input = unknown> = v.GenericSchema<Input, Output>;

export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const Empty = v.object({});

export function jsonFrame(type: number, value: unknown): Buffer {
  const text = JSON.stringify(value);
  const frame = allocateFrame(type, Buffer.byteLength(text));
  frame.write(text, HEADER_BYTES);
  return frame;
}

/** Checks a value from a peer. Unknown fields are dropped, which is what lets messages grow. */
export function validate<T>(schema: Schema<T>, value: unknown): T {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  throw new HawserError(`malformed message (at ${v.getDotPath(result.issues[0]) ?? 'its start'})`, 'protocol');
}

export function parseJson<T>(schema: Schema<T>, text: Buffer | string): T {
  return validate(
    schema,
    attempt(() => JSON.parse(text.toString())),
  );
}
