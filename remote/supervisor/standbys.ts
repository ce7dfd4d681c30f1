import type { Duplex } from 'node:stream';
import { within } from '../../src/clock';
import { HawserError, ignore } from '../../src/errors';
import { call, type Route, route, streamRoute } from '../../src/wire/calls';
import { MAX_STANDBYS, offerStandby, takeStandby, wakeStandby } from '../../src/wire/login';

/** A new courier takes less than this to start. */
const WAKE_MS = 1000;

interface Slot {
  /** The connection of the tunnel whose login it is. */
  carrier: Duplex;
  courier?: Duplex;
}

/** Couriers that have done their job and wait for another from the same login. One ends when its connection does. */
export class Standbys {
  private readonly slots = new Map<string, Slot>();

  /** `offer` makes a courier the starter for a ticket. */
  constructor(private readonly offer: (ticket: string, courier: Duplex) => void) {}

  offerRoute(): Route {
    return streamRoute(offerStandby, ({ loginKey }, accept) => {
      const slot = this.slots.get(loginKey);
      if (!slot || slot.courier) throw new HawserError('no standby is wanted', 'refused');
      slot.courier = accept({});
    });
  }

  takeRoute(carrier: Duplex): Route {
    carrier.once('close', () => {
      for (const [loginKey, slot] of this.slots) if (slot.carrier === carrier) this.take(loginKey)?.destroy();
    });
    return route(takeStandby, async ({ ticket, loginKey, ageMs }) => {
      const courier = this.take(loginKey);
      if (!carrier.destroyed) this.slots.set(loginKey, { carrier });
      for (const oldest of [...this.slots.keys()].slice(0, -MAX_STANDBYS)) this.take(oldest)?.destroy();
      if (!courier || courier.destroyed) return { taken: false };
      const taken = (await within(WAKE_MS, call(courier, wakeStandby, { ageMs }).catch(ignore))) !== undefined;
      if (taken) this.offer(ticket, courier);
      else courier.destroy();
      return { taken };
    });
  }

  private take(loginKey: string): Duplex | undefined {
    const courier = this.slots.get(loginKey)?.courier;
    this.slots.delete(loginKey);
    return courier;
  }
}
