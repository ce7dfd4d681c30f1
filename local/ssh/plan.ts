import type { SshConfig } from './config';
import type { LoginSpec } from './destination';
import { Identities } from './identities';
import { keywordsForSsh, TRUST_KEYWORDS, unhonouredKeywords } from './keywords';
import type { AgentUser } from './login-agent';
import { BeyondSsh2, needBeyondSsh2 } from './needs';

export interface Plan {
  /** What makes `auto` take the system's ssh. */
  need?: string;
  /** The keywords that will have no effect. */
  unhonoured: string[];
  /** For ssh2, what it can offer to each machine. */
  keys: { config: SshConfig; identities: Identities }[];
}

/** Decides before anything is dialled, so that a setting or a key which needs ssh costs no try, code or sign-in. */
export async function planLogin(
  route: readonly SshConfig[],
  defaults: SshConfig,
  transport: LoginSpec['transport'],
  user: AgentUser,
): Promise<Plan> {
  const skipped = transport === 'ssh2' ? route.flatMap((config) => keywordsForSsh(config, defaults)) : [];
  const trust = skipped.find((keyword) => TRUST_KEYWORDS.includes(keyword));
  if (trust) throw new BeyondSsh2(`the option ${trust}`);
  const unhonoured = [...route.slice(-1).flatMap((config) => unhonouredKeywords(config, defaults)), ...skipped];
  const need = transport === 'auto' ? await needBeyondSsh2(route, defaults) : undefined;
  if (need || transport === 'openssh') return { need, unhonoured, keys: [] };
  const keys: Plan['keys'] = [];
  for (const config of route) keys.push({ config, identities: await Identities.of(config, user) });
  const [key] = transport === 'auto' ? keys.flatMap(({ identities }) => identities.beyondSsh2) : [];
  return { need: key, unhonoured, keys };
}
