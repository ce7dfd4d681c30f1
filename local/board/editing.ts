import { causeOf } from '../../src/errors';
import { LineEditor } from '../../src/text/question';
import type { Entry } from '../core/listing';

export interface Actions {
  /** `text` is NAME, HOST:NAME or empty. Without a host, it is that of the session `near`. */
  create(text: string, near: Entry | undefined): Promise<Entry>;
  rename(entry: Entry, name: string): Promise<void>;
  kill(entry: Entry): Promise<void>;
}

interface Prompt {
  label: string;
  /** Missing where one key answers. */
  editor?: LineEditor;
  act(text: string): Promise<unknown>;
}

/** Creating, renaming and killing from the board: the line that asks, and what came of it. */
export class Editing {
  private prompt: Prompt | undefined;
  private outcome = '';

  constructor(
    private readonly actions: Actions,
    private readonly events: { created(entry: Entry): void; changed(): void },
  ) {}

  /** What to show in the place of the board's hints. */
  get line(): string {
    return this.prompt ? this.prompt.label + (this.prompt.editor ? `${this.prompt.editor.text}_` : '') : this.outcome;
  }

  /** Returns whether the key was for it. */
  press(key: string, selected: Entry | undefined): boolean {
    const { prompt } = this;
    this.outcome = '';
    if (!prompt) {
      this.prompt = this.promptFor(key, selected);
      return this.prompt !== undefined;
    }
    const ending = key === '\x1b' ? 'cancelled' : prompt.editor?.type(key);
    if (prompt.editor && !ending) return true;
    this.prompt = undefined;
    if (ending === 'entered' || (!prompt.editor && /^y$/i.test(key))) void this.act(prompt);
    return true;
  }

  private promptFor(key: string, selected: Entry | undefined): Prompt | undefined {
    const { actions, events } = this;
    if (key === 'n') {
      const act = async (text: string): Promise<void> => events.created(await actions.create(text, selected));
      return {
        label: `new session${selected ? ` on ${selected.host.name}` : ''}, or HOST:NAME: `,
        editor: new LineEditor(),
        act,
      };
    }
    if (!selected) return undefined;
    const name = `${selected.host.name}:${selected.session.name}`;
    if (key === 'r')
      return { label: `rename ${name} to: `, editor: new LineEditor(), act: (text) => actions.rename(selected, text) };
    return key === 'x' ? { label: `kill ${name}? y/n`, act: () => actions.kill(selected) } : undefined;
  }

  private async act({ act, editor }: Prompt): Promise<void> {
    this.outcome = 'one moment';
    this.outcome = await act(editor?.text.trim() ?? '').then(() => '', causeOf);
    this.events.changed();
  }
}
