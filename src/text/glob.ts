// Shell patterns for file names. Matching takes at most length × length steps, whatever the pattern.

/** One character that passes the test, or with `repeats` any number of them. */
interface Part {
  accepts(character: string): boolean;
  repeats?: boolean;
}

const CLASSES: Record<string, RegExp> = {
  ...{ alnum: /[a-z\d]/i, alpha: /[a-z]/i, blank: /[ \t]/, cntrl: /[\x00-\x1f\x7f]/, digit: /\d/, graph: /[!-~]/ },
  ...{ lower: /[a-z]/, print: /[ -~]/, punct: /[!-/:-@[-`{-~]/, space: /[ \t-\r]/, upper: /[A-Z]/, xdigit: /[\da-f]/i },
};
const TOKEN = /\\.|\*+|\[[!^]?(?:\[:[a-z]+:\]|[^\\]|\\.)(?:\[:[a-z]+:\]|(?!\[:[a-z]+:\])[^\]\\]|\\.)*\]|./gsu;
const MEMBER = /\[:([a-z]+):\]|\\?(.)(?:-\\?(.))?/gsu;

function setOf(token: string): Part {
  const negated = /^\[[!^]./s.test(token.slice(0, -1));
  const members = [...token.slice(negated ? 2 : 1, -1).matchAll(MEMBER)];
  const has = (character: string): boolean =>
    members.some(([, name, first = '', last = first]) =>
      name ? Object.hasOwn(CLASSES, name) && CLASSES[name]?.test(character) : character >= first && character <= last,
    );
  return { accepts: (character) => character !== '/' && has(character) !== negated };
}

function partOf(token: string): Part {
  if (token.startsWith('**')) return { accepts: () => true, repeats: true };
  if (token === '*' || token === '?') return { accepts: (character) => character !== '/', repeats: token === '*' };
  if (token.length > 1 && token.startsWith('[')) return setOf(token);
  const literal = token.replace(/^\\(?=.)/s, '');
  return { accepts: (character) => character === literal };
}

export function hasWildcards(pattern: string): boolean {
  return /[*?[]/.test(pattern);
}

/** `*`, `?` and `[…]` never match a slash, and `**` matches anything. A backslash makes the next character plain. */
export function compileGlob(pattern: string): (text: string) => boolean {
  const parts = (pattern.match(TOKEN) ?? []).map(partOf);
  // A set's iterator also visits what is added meanwhile.
  const skipOptional = (places: Set<number>): Set<number> => {
    for (const at of places) if (parts[at]?.repeats) places.add(at + 1);
    return places;
  };
  return (text) => {
    let places = skipOptional(new Set([0]));
    for (const character of text) {
      const next = new Set<number>();
      for (const at of places) if (parts[at]?.accepts(character)) next.add(parts[at].repeats ? at : at + 1);
      if (next.size === 0) return false;
      places = skipOptional(next);
    }
    return places.has(parts.length);
  };
}
