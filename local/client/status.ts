import type { Host } from '../../src/host/host';
import { notedForwards } from '../core/forward-notes';
import type { Laptop } from '../core/laptop';
import { TunnelDialer } from '../core/tunnel-dialer';
import { tunnelStatus } from '../tunnel/registry';

/** What other processes on the laptop know about a host, for `~#`. */
export async function describeHost(
  laptop: Laptop,
  { name, dialer }: Host,
): Promise<{ transport: string | undefined; forwards: string[] }> {
  const tunnel = dialer instanceof TunnelDialer ? await tunnelStatus(dialer.path, 500) : undefined;
  return {
    transport: tunnel?.transport ?? undefined,
    forwards: [...(tunnel?.forwards ?? []), ...notedForwards(laptop.places, name)],
  };
}
