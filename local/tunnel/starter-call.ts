import * as v from 'valibot';
import { operation } from '../../src/wire/calls';
import { Ticket } from '../../src/wire/login';

/** From a client to its tunnel: run a starter on the host. `env` is the client's, for SendEnv to choose from. */
export const lendLogin = operation(
  'lend-login',
  v.object({ ticket: Ticket, env: v.record(v.string(), v.string()), forCourier: v.optional(v.boolean()) }),
  v.object({ warning: v.optional(v.string()) }),
);
