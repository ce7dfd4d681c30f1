import type { Outgoing } from './outbox';
import { writeNow } from './shortcuts';
import type { Wire } from './wire';

/** A stream's wires by number. The usual one is 0, and the rest are spares. */
export class WireSet extends Map<number, Wire> {
  /** The wire on which this side sends everything. */
  lead: Wire | undefined;

  get lastHeard(): Wire | undefined {
    return [...this.values()].sort((a, b) => b.heardAt - a.heardAt)[0];
  }

  /** Takes out the wire with that number, or all, and leaves them open. */
  release(only?: number): Wire[] {
    const released = [...this].filter(([number]) => number === (only ?? number));
    for (const [number, wire] of released) {
      this.delete(number);
      if (wire === this.lead) this.lead = undefined;
    }
    return released.map(([, wire]) => wire);
  }

  tellAll(frame: Buffer): void {
    for (const wire of this.values()) {
      if (wire === this.lead || !wire.socket.writableNeedDrain) writeNow(wire.socket, frame);
    }
  }

  /** Sends on the other wires what the lead has been given. */
  repeat(ack: Buffer | undefined, { offset, bytes, plain }: Outgoing): void {
    for (const wire of this.values()) {
      if (wire === this.lead || wire.socket.writableNeedDrain) continue;
      wire.socket.cork();
      wire.seek(offset);
      // A copy, because its writer may use the buffer again once another wire has had it confirmed.
      wire.send(ack, [Buffer.concat(plain)], bytes);
      wire.socket.uncork();
    }
  }
}
