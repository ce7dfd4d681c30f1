export const MAX_LINKS = 2000;
const MAX_URI_CHARACTERS = 8192;

export interface Link {
  id?: string;
  uri: string;
}

/**
 * The newest links (OSC 8), by the numbers that cells hold. It stands in for xterm.js's service of the same methods,
 * which costs time for each link at every scroll and never frees one that a program redraws in place.
 */
export class Links {
  private readonly slots: (Link & { number: number })[] = [];
  private count = 0;

  registerLink({ id, uri }: Link): number {
    if (uri.length + (id?.length ?? 0) > MAX_URI_CHARACTERS) return 0;
    const number = ++this.count;
    this.slots[number % MAX_LINKS] = { id, uri, number };
    return number;
  }

  getLinkData(number: number): Link | undefined {
    const link = this.slots[number % MAX_LINKS];
    return link?.number === number ? link : undefined;
  }

  addLineToLink(): void {}
}
