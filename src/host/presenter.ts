import { ignore } from '../errors';

export type News =
  /** A `lasting` notice, such as a sign-in link, matters until the login is over. */
  | { kind: 'notice'; text: string; lasting?: boolean }
  | { kind: 'step'; text: string }
  | { kind: 'progress'; text: string; done: number; total: number }
  | { kind: 'trouble'; text: string; refused: boolean; byCommand?: boolean }
  | { kind: 'connected' };

/** How a caller shows what a connection has to say, and puts a login's questions. */
export interface Presenter {
  readonly interactive: boolean;
  ask(question: { text: string; secret: boolean }, withdrawn: AbortSignal): Promise<string | undefined>;
  show(news: News): void;
}

export const SILENT: Presenter = { interactive: false, ask: async () => undefined, show: ignore };

/** Passes everything to whichever presenter is current, as when a client takes the terminal over. */
export function presenterOf(current: () => Presenter): Presenter {
  return {
    get interactive() {
      return current().interactive;
    },
    ask: (question, withdrawn) => current().ask(question, withdrawn),
    show: (news) => current().show(news),
  };
}
