import { readFileSync, writeSync } from 'node:fs';
import * as v from 'valibot';
import { attempt, causeOf, HawserError, ignore } from '../errors';
import { parseJson, type Schema } from '../wire/json';

export const StartReport = v.object({ error: v.optional(v.object({ code: v.string(), message: v.string() })) });

/** The daemon's side of `launch`: reads the orders, runs `start`, and reports how that went. */
export async function runDaemon<Orders>(
  schema: Schema<Orders>,
  start: (orders: Orders) => Promise<void>,
): Promise<void> {
  const report = (value: v.InferOutput<typeof StartReport>): unknown =>
    attempt(() => writeSync(1, `${JSON.stringify(value)}\n`));
  process.on('SIGHUP', ignore);
  try {
    await start(parseJson(schema, readFileSync(0)));
    report({});
  } catch (error) {
    report({ error: { code: error instanceof HawserError ? error.code : 'failed', message: causeOf(error) } });
    process.exit(1);
  }
}
