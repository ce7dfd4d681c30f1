export type System = 'linux' | 'macos';

const SYSTEMS: readonly System[] = ['linux', 'macos'];

/** Whose conventions this machine follows. Tests set HAWSER_SYSTEM to run another system's branches with stand-ins. */
export const SYSTEM: System =
  SYSTEMS.find((name) => name === process.env.HAWSER_SYSTEM) ?? (process.platform === 'darwin' ? 'macos' : 'linux');
