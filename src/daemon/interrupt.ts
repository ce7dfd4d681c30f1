import { constants } from 'node:os';
import { deferred } from '../clock';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** Clean-up that takes longer than this is cut short. */
const PATIENCE_MS = 3000;

/** Turns the signals that would end the process into a chance to clean up. */
export class Interrupt {
  /** Set once any instance has caught a signal. */
  static caughtCode: number | undefined;
  private readonly controller = new AbortController();
  private readonly caught = deferred<number>();
  readonly signal = this.controller.signal;
  /** 128 plus the signal's number. */
  readonly exitCode = this.caught.promise;

  private readonly handle = (name: NodeJS.Signals): void => {
    const code = 128 + constants.signals[name];
    Interrupt.caughtCode = code;
    this.caught.resolve(code);
    this.controller.abort();
    setTimeout(() => process.exit(code), PATIENCE_MS).unref();
  };

  constructor() {
    for (const name of SIGNALS) process.on(name, this.handle);
  }

  dispose(): void {
    for (const name of SIGNALS) process.off(name, this.handle);
  }
}
