import { timingSafeEqual } from 'node:crypto';
import type { Destination } from '../../src/forward/spec';

export const PROXY_USER = 'hawser';

/** A proxy client that has said where it wants to go and has shown the credential. */
export interface ProxyRequest {
  destination: Destination;
  /** Sent to the destination before anything else. */
  preface?: Buffer;
  granted(): void;
  /** `forbidden` tells the laptop's refusal from a failure to connect. */
  denied(forbidden: boolean, reason: string): void;
}

export function isCredential(given: Buffer, secret: string): boolean {
  const expected = Buffer.from(`${PROXY_USER}:${secret}`);
  return given.length === expected.length && timingSafeEqual(given, expected);
}
