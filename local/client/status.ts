import { notedForwards } from '../core/forward-notes';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';

/** What other processes on the laptop know about a host, for `~#`. */
export async function describeHost(
  laptop: Laptop,
  { name, dialer }: Host,
): Promise<{ transport: string | undefined; forwards: string[] }> {
  const tunnel = await dialer.status(500);
  return {
    transport: tunnel?.transport ?? undefined,
    forwards: [...(tunnel?.forwards ?? []), ...notedForwards(laptop.places, name)],
  };
}
